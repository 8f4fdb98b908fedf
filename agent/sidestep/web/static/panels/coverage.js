// Under local repair: what is unprotected, and which router to install next.

import { askLatest } from "../api.js";
import { button, byId, counted, html, number, set } from "../dom.js";
import { attempt } from "../notices.js";
import { state, subject, update, watch } from "../state.js";

const askCoverage = askLatest("coverage");
const [result, advice] = [byId("coverage"), byId("install-next")];

function row({ from, to, destination, lost, needs }, controls) {
  const replay = () => {
    controls.change({ restore: "all", fail: { links: [[from, to]] } });
    controls.pick({ source: from, destination });
  };
  const parts = [html("span", { class: "name" }, `${from} › ${to}`), html("span", { class: "quiet" }, `loses ${counted(lost, "pair")}`)];
  return set(button(replay, ...parts), { title: needs.length ? `Needs Sidestep on ${needs.join(", ")}` : "" });
}

function draw(controls) {
  const { links, protected_links, pairs, protected_pairs, unprotected = [], install_next: next } = state.coverage ?? {};
  const share = (some, all, noun) => `${number(some)} of ${counted(all, noun)}`;
  result.className = !state.coverage ? "quiet" : unprotected.length ? "bad" : "good";
  result.textContent = state.coverage
    ? `${share(protected_links, links, "link")} and ${share(protected_pairs, pairs, "pair")} of routers are protected.`
    : "Checking…";
  byId("unprotected").replaceChildren(...unprotected.map((link) => row(link, controls)));
  advice.hidden = !next;
  if (!next) return;
  advice.textContent = `Install next on ${next.routers.join(" and ")}: saves ${share(next.saves, next.of, "lost case")}`;
  advice.onclick = () => controls.setRunning(next.routers, true);
}

export function startCoverage(controls) {
  byId("protection").hidden = false;
  watch(["running"], () => {
    update({ coverage: null });
    attempt(async () => update({ coverage: await askCoverage(subject()) }));
  });
  watch(["running", "coverage"], () => draw(controls));
}
