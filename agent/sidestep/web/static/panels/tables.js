// A router's tables, in a dialog.

import { ask } from "../api.js";
import { byId, html, number } from "../dom.js";
import { attempt } from "../notices.js";
import { isLocal, state, subject } from "../state.js";

const MOST_ROWS = 500;
const [dialog, filter] = [byId("tables"), byId("tables-filter")];
const cellText = (value) => (value === null || value === undefined ? "–" : [value].flat().join(", "));

function drawTable(rows) {
  const columns = Object.keys(rows[0] ?? {});
  const wanted = filter.value.trim().toLowerCase();
  const matching = rows
    .map((row) => columns.map((column) => cellText(row[column])))
    .filter((cells) => cells.some((cell) => cell.toLowerCase().includes(wanted)));
  const line = (tag, cells) => html("tr", {}, ...cells.map((cell) => html(tag, {}, cell)));
  const head = html("thead", {}, line("th", columns.map((column) => column.replaceAll("_", " "))));
  const body = html("tbody", {}, ...matching.slice(0, MOST_ROWS).map((cells) => line("td", cells)));
  const rest = matching.length - MOST_ROWS;
  const note = rest > 0 ? `${number(rest)} more rows; filter to see them.` : matching.length ? "" : "No rows.";
  byId("table").replaceChildren(html("table", {}, head, body), html("p", { class: "quiet" }, note));
}

function drawTabs(tables) {
  const tabs = Object.entries(tables).map(([name, rows]) => {
    const onclick = () => {
      for (const tab of tabs) tab.ariaPressed = tab.textContent === name;
      filter.oninput = () => drawTable(rows);
      drawTable(rows);
    };
    return html("button", { onclick }, name);
  });
  byId("tabs").replaceChildren(...tabs);
  tabs[0].click();
}

export function openTables(router) {
  return attempt(async () => {
    const tables = await ask("tables", { ...subject(), router, failed: state.failed });
    byId("tables-title").textContent = `${router}, ${state.network.lab ? "read from the kernel" : isLocal() ? "in the model" : "as planned"}`;
    filter.value = "";
    drawTabs(tables);
    dialog.showModal();
  });
}

byId("tables-close").onclick = () => dialog.close();
