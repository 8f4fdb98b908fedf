// Faces, layers or ears in place of the path, and the list from which one is picked.

import { askLatest } from "../api.js";
import { colour } from "../colours.js";
import { byId, counted, html } from "../dom.js";
import { attempt } from "../notices.js";
import { state, subject, update, watch } from "../state.js";

const ABOUT = {
  faces: () => "Each runs along one side of its links. Packet Re-cycling walks them round a failure.",
  layers: () => "Of the scheme rrl. In a layer, a filled router is safe: it carries no one else's packets.",
  ears: () => `Towards ${state.destination}. Arrows point the way that a packet runs until it meets a failure.`,
};
const askOverlay = askLatest("overlay");
const select = byId("show");

async function load() {
  const kind = select.value;
  askOverlay.cancel();
  update({ overlay: null, part: null });
  if (!kind) return;
  const work = async () => {
    const parts = await askOverlay({ ...subject(), kind, destination: state.destination }).catch((error) => {
      if (error.name !== "AbortError") select.value = "";
      throw error;
    });
    update({ overlay: { kind, parts }, part: kind === "layers" ? 0 : null });
  };
  await attempt(work, `Finding the ${kind}…`);
}

export function showPath() {
  select.value = "";
  load();
}

function draw() {
  byId("overlay").hidden = !state.overlay;
  if (!state.overlay) return;
  const { kind, parts } = state.overlay;
  byId("overlay-title").textContent = counted(parts.length, kind.slice(0, -1));
  byId("overlay-about").textContent = ABOUT[kind]();
  const rows = parts.map(({ walk, routers }, index) => {
    const text = walk ? walk.join(" › ") : `Safe: ${routers.join(", ") || "none"}`;
    const onclick = () => update({ part: state.part === index && walk ? null : index });
    const swatch = html("span", { class: "mark", colour: colour(index) }, String(index + 1));
    return html("button", { onclick, title: text }, swatch, html("span", { class: "name" }, text));
  });
  byId("parts").replaceChildren(...rows);
}

export function startOverlay() {
  select.onchange = load;
  watch(["network"], load);
  watch(["destination"], () => select.value === "ears" && load());
  watch(["overlay"], draw);
  watch(["overlay", "part"], () => {
    for (const [index, row] of [...byId("parts").children].entries()) row.ariaPressed = index === state.part;
  });
}
