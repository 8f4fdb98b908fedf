// What a click on a router offers.

import { button, byId, html } from "../dom.js";
import { openTables } from "../panels/tables.js";
import { isLocal, lacksSidestep, state } from "../state.js";
import { at, size } from "./viewport.js";

const menu = byId("menu");

export function closeMenu() {
  menu.hidden = true;
}

// Beside a point of the map, and within its edges.
function putNear({ x, y }) {
  const beside = (start, own, all) => `${Math.max(4, start + 14 + own > all ? start - 14 - own : start + 14)}px`;
  menu.style.left = beside(x, menu.offsetWidth, size().width);
  menu.style.top = beside(y, menu.offsetHeight, size().height);
}

export function openMenu({ name, exit }, controls) {
  const item = (text, act) => button(() => (closeMenu(), act()), text);
  const toggle = (kind, noun) =>
    state.failed[kind].includes(name)
      ? item(`Restore ${noun}`, () => controls.change({ restore: { [kind]: [name] } }))
      : item(`Fail ${noun}`, () => controls.change({ fail: { [kind]: [name] } }));
  const lacks = lacksSidestep(name);
  const install = item(`Try ${lacks ? "with" : "without"} Sidestep`, () => controls.setRunning([name], lacks));
  menu.replaceChildren(
    html("b", {}, name),
    toggle("routers", "router"),
    ...(exit ? [toggle("uplinks", "uplink")] : []),
    ...(isLocal() ? [install] : []),
    item("Send from here", () => controls.pick({ source: name })),
    item("Send to here", () => controls.pick({ destination: name })),
    item("Open tables", () => openTables(name)),
  );
  menu.hidden = false;
  putNear(at(name));
  menu.querySelector("button").focus();
}

addEventListener("pointerdown", (event) => menu.contains(event.target) || closeMenu());
addEventListener("keydown", (event) => event.key === "Escape" && closeMenu());
