// The network's name and facts, the choice of scheme, and warnings.

import { byId, counted, html, offer } from "../dom.js";
import { attempt } from "../notices.js";
import { isLocal, state, watch } from "../state.js";

const select = byId("scheme");

function facts({ summary, lab }, isPlanned) {
  const sizes = `${counted(summary.routers, "router")}, ${counted(summary.links, "link")}`;
  if (isLocal()) return [sizes, `local repair on ${counted(state.running.length, "router")}`];
  const marks = `${counted(summary.marks, "mark")} over ${summary.carrier}${summary.ecmp ? ", ECMP" : ""}`;
  return [sizes, summary.planar ? "planar" : "not planar", isPlanned ? marks : `routed by ${lab.routing}`];
}

function draw() {
  const { summary, schemes, lab } = state.network;
  const isPlanned = !lab || lab.routing === "sidestep";
  document.title = `${summary.name} – Sidestep`;
  byId("name").textContent = summary.name;
  byId("facts").textContent = facts(state.network, isPlanned).join(" · ");
  Object.assign(byId("mode"), { textContent: lab ? "Live lab" : "Model", title: lab?.name ?? "", hidden: false });
  byId("mode").classList.toggle("live", Boolean(lab));
  offer(select, schemes, summary.scheme);
  select.disabled = !isPlanned;
  for (const choice of [select, byId("show")]) choice.parentElement.hidden = isLocal();
  byId("caveats").hidden = !summary.warnings.length;
  byId("warnings").replaceChildren(...summary.warnings.map((text) => html("p", { class: "quiet" }, text)));
}

export function startHeader(controls) {
  watch(["network", "running"], draw);
  select.onchange = async () => {
    const scheme = select.value;
    select.disabled = Boolean(state.network.lab);
    const doing = state.network.lab ? `Changing every router to ${scheme}…` : `Planning ${scheme}…`;
    await attempt(() => controls.switchTo(scheme), doing);
    if (select.value === scheme) draw();
  };
}
