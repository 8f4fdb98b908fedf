// The packet's two ends, how it fares, and its hops.

import { askLatest } from "../api.js";
import { markColour } from "../colours.js";
import { byId, counted, html, offer } from "../dom.js";
import { attempt } from "../notices.js";
import { isLocal, shownPacket, state, subject, update, watch } from "../state.js";

const askTrace = askLatest("trace");
const [from, to] = [byId("source"), byId("destination")];

function predict() {
  const { source, destination, via } = state;
  const dead = state.links?.filter((link) => !["up", "partly"].includes(link.state)).map(({ a, b }) => [a, b]);
  const failed = { ...state.failed, links: dead ?? state.failed.links };
  attempt(async () => update({ predicted: await askTrace({ ...subject(), source, destination, via, failed }) }));
}

function verdict(packet) {
  const last = packet.path.at(-1);
  if (packet.outcome === "delivered") {
    const marked = packet.marks.filter((mark) => mark !== "none").length;
    return ["good", `Delivered in ${counted(packet.marks.length, "hop")}${marked ? `, ${marked} ${isLocal() ? "under repair" : "marked"}` : ""}`];
  }
  const dropped = packet.reason === "ttl" ? "Its TTL ends at" : "Dropped at";
  const fate = `${{ loop: "Loops back to", lost: "Lost after" }[packet.outcome] ?? dropped} ${last}`;
  if (state.predicted?.connected === false) return ["bad", `${fate}. No path is left.`];
  return ["bad", `${fate}, though a path is left. ${packet.why ?? ""}`.trim()];
}

function drawPacket() {
  const packet = shownPacket();
  if (!packet) return;
  const [kind, text] = verdict(packet);
  Object.assign(byId("verdict"), { className: kind, textContent: text });
  byId("origin").textContent = state.observed ? "real, seen on the wires" : state.network.lab ? "as the model predicts" : "";
  const hops = packet.path.map((name, index) => {
    const mark = packet.marks[index] ?? "none";
    const chip = mark !== "none" && html("span", { class: "mark" }, mark);
    return html("li", { colour: markColour(mark) }, html("span", { class: "name" }, name), chip);
  });
  byId("hops").replaceChildren(...hops);
}

function drawEnds() {
  const names = state.network.routers.map(({ name }) => name).sort(new Intl.Collator("en", { numeric: true }).compare);
  offer(from, names, state.source);
  offer(to, [...state.network.shared, ...names], state.destination);
  byId("swap").disabled = !names.includes(state.destination);
}

export function startPacket(controls) {
  watch(["network", "source", "destination"], drawEnds);
  watch(["network", "source", "destination", "via", "failed", "links", "running"], predict);
  watch(["network", "predicted", "observed"], drawPacket);
  const pick = async (ends) => {
    await controls.pick(ends);
    drawEnds(); // a lab may have refused
  };
  from.onchange = () => pick({ source: from.value });
  to.onchange = () => pick({ destination: to.value });
  byId("swap").onclick = () => pick({ source: state.destination, destination: state.source });
}
