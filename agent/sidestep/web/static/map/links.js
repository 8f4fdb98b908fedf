// Links: their state, their traffic in a lab, and the click that fails or restores one.

import { colour } from "../colours.js";
import { byId, counted, number, set, svg } from "../dom.js";
import { hasFailed, linkKey, state, watch } from "../state.js";
import { pointAt, pressable, refreshHint } from "./pressable.js";
import { at, room } from "./viewport.js";

export const STATES = {
  up: "up",
  down: "down",
  cut: "no carrier",
  silent: "silent",
  "one-way": "silent one way",
  partly: "some members down",
  unused: "up, but not in use",
};
let shapes = [];
let unprotected = new Map(); // by link, its directions

function stateOf({ a, b }, index) {
  const live = state.links?.[index];
  if (live) return live.state === "up" && live.in_use.includes(false) ? "unused" : live.state;
  return hasFailed(a, b) || state.failed.routers.includes(a) || state.failed.routers.includes(b) ? "down" : "up";
}

function describe(link, index) {
  const { a, b, costs, members } = link;
  const cost = costs[0] === costs[1] ? `cost ${number(costs[0])}` : `costs ${costs.map(number).join(" and ")}`;
  const facts = [STATES[stateOf(link, index)], cost, ...(members > 1 ? [`${members} members`] : [])];
  const lines = [`${a} – ${b}: ${facts.join(", ")}`];
  for (const [end, rate] of (state.rates?.[index] ?? []).entries()) {
    const use = state.links[index].in_use[end] ? "" : ", and routes nothing here";
    lines.push(`${[a, b][end]} sends ${number(rate)} frames/s${use}`);
  }
  for (const { from, lost, needs } of unprotected.get(linkKey(a, b)) ?? []) {
    const cure = needs.length ? `; needs Sidestep on ${needs.join(", ")}` : "";
    lines.push(`Unprotected from ${from}: loses ${counted(lost, "pair")}${cure}`);
  }
  return lines.join("\n");
}

export function buildLinks(controls) {
  pointAt(null);
  shapes = state.network.links.map((link, index) => {
    const { a, b } = link;
    const toggle = () => controls.change({ [hasFailed(a, b) ? "restore" : "fail"]: { links: [[a, b]] } });
    const lines = ["reach", "traffic", link.members > 1 ? "wire bundle" : "wire"].map((name) => svg("path", { class: name }));
    const cross = svg("g", { class: "cross" }, svg("circle", { r: 9 }), svg("path", { d: "M-3.5-3.5l7 7m0-7l-7 7" }));
    const group = svg("g", pressable(`${a} - ${b}`, toggle, () => describe(link, index)), ...lines, cross);
    return { link, group, lines, cross };
  });
  byId("links").replaceChildren(...shapes.map(({ group }) => group));
}

function drawTraffic() {
  for (const [index, { lines }] of shapes.entries()) {
    const rate = state.links?.[index].busy ? Math.max(...state.rates[index]) : 0;
    lines[1].style.strokeWidth = rate ? Math.round(Math.min(1, room() / 50) * 6 * Math.log10(rate)) : "";
  }
}

// Returns the boxes of the crosses, which no text should cover.
export function drawLinks() {
  const crosses = [];
  const layer = state.overlay?.parts[state.part]?.links;
  const inLayer = new Set(layer?.map((link) => linkKey(...link)));
  for (const [index, { link, group, lines, cross }] of shapes.entries()) {
    const [from, to] = [at(link.a), at(link.b)];
    for (const line of lines) set(line, { d: `M${from.x} ${from.y}L${to.x} ${to.y}` });
    const middle = { x: (from.x + to.x) / 2, y: (from.y + to.y) / 2, width: 18, height: 18 };
    set(cross, { transform: `translate(${middle.x} ${middle.y}) scale(${room() < 35 ? 0.75 : 1})` });
    if (hasFailed(link.a, link.b)) crosses.push(middle);
    const membership = !layer ? "" : inLayer.has(linkKey(link.a, link.b)) ? "inside" : "outside";
    set(group, {
      class: `link ${stateOf(link, index)} ${membership} ${unprotected.has(linkKey(link.a, link.b)) ? "unprotected" : ""}`,
      "aria-pressed": hasFailed(link.a, link.b),
      colour: layer ? colour(state.part) : "",
    });
  }
  drawTraffic();
  refreshHint();
  return crosses;
}

watch(["coverage"], () => {
  unprotected = new Map();
  for (const way of state.coverage?.unprotected ?? []) {
    const key = linkKey(way.from, way.to);
    unprotected.set(key, [...(unprotected.get(key) ?? []), way]);
  }
});
watch(["rates"], () => requestAnimationFrame(() => (drawTraffic(), refreshHint())));
