// Routers, with an arrow on those that are exits for a shared prefix.

import { colour } from "../colours.js";
import { byId, set, svg } from "../dom.js";
import { lacksSidestep, state } from "../state.js";
import { openMenu } from "./menu.js";
import { pressable } from "./pressable.js";
import { at, room } from "./viewport.js";

let shapes = [];

export const radius = () => Math.min(9, Math.max(3, room() / 6));

const describe = (name) => (lacksSidestep(name) ? `${name}, without Sidestep` : name);

export function buildRouters(controls) {
  shapes = state.network.routers.map((router) => {
    const group = svg(
      "g",
      pressable(router.name, () => openMenu(router, controls), () => describe(router.name)),
      svg("circle", { class: "reach", r: 15 }),
      router.exit && svg("path", { class: "uplink", d: "M0-9v-19m-5 6l5-6l5 6" }),
      svg("circle", { class: "body", r: 9 }),
      svg("path", { class: "cross", d: "M-3.5-3.5l7 7m0-7l-7 7" }),
    );
    return { name: router.name, group };
  });
  byId("routers").replaceChildren(...shapes.map(({ group }) => group));
}

// Returns the routers' boxes.
export function drawRouters() {
  const safe = state.overlay?.parts[state.part]?.routers ?? [];
  const ends = !state.overlay ? [state.source, state.destination] : state.overlay.kind === "ears" ? [state.destination] : [];
  for (const { name, group } of shapes) {
    const traits = {
      end: ends.includes(name),
      found: name === state.found,
      safe: safe.includes(name),
      failed: state.failed.routers.includes(name),
      "no-sidestep": lacksSidestep(name),
      "no-uplink": state.failed.uplinks.includes(name),
    };
    const scale = Math.max(radius() / 9, traits.end || traits.found || traits.failed ? 0.75 : 0);
    const { x, y } = at(name);
    set(group, {
      class: ["router", ...Object.keys(traits).filter((trait) => traits[trait])].join(" "),
      transform: `translate(${x} ${y}) scale(${scale})`,
      colour: traits.safe ? colour(state.part) : "",
    });
  }
  return shapes.map(({ name }) => ({ ...at(name), width: 2 * radius(), height: 2 * radius() }));
}
