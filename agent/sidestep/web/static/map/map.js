// The map: builds its layers, and draws them again, once a frame at most, when anything changes.

import { state, watch } from "../state.js";
import { drawLabels } from "./labels.js";
import { startLayout } from "./layout.js";
import { buildLinks, drawLinks } from "./links.js";
import { closeMenu } from "./menu.js";
import { buildRouters, drawRouters } from "./routers.js";
import { startViewport } from "./viewport.js";
import { drawWalks } from "./walks.js";

let due = false;

function redraw() {
  if (due) return;
  due = true;
  requestAnimationFrame(() => {
    due = false;
    const covered = [...drawLinks(), ...drawRouters()];
    drawWalks(covered);
    drawLabels(covered);
  });
}

export function startMap(controls) {
  startViewport(() => {
    closeMenu();
    redraw();
  });
  startLayout();
  watch(["network"], () => {
    buildLinks(controls);
    buildRouters(controls);
  });
  watch(["network", "source", "destination", "failed", "predicted", "observed", "links"], redraw);
  watch(["overlay", "part", "found", "running", "coverage"], redraw);
}
