// What the controls do with no lab: failures live in this page alone. lab.js has the same functions,
// but for `setRunning`.

import { askLatest } from "./api.js";
import { linkKey, nothingFailed, state, update } from "./state.js";

const askNetwork = askLatest("network");

export function start() {
  update({ failed: state.network.first.failed, via: state.network.first.via });
}

export function change({ fail = {}, restore = {} }) {
  const failed = nothingFailed();
  for (const kind of Object.keys(failed)) {
    const key = (item) => (kind === "links" ? linkKey(...item) : item);
    const items = new Map(restore === "all" ? [] : state.failed[kind].map((item) => [key(item), item]));
    for (const item of restore[kind] ?? []) items.delete(key(item));
    for (const item of fail[kind] ?? []) items.set(key(item), item);
    failed[kind] = [...items.values()];
  }
  update({ failed });
}

export function pick({ source = state.source, destination = state.destination, via = [] }) {
  update({ source, destination, via });
}

export function setRunning(names, runs) {
  const others = state.running.filter((name) => !names.includes(name));
  update({ running: runs ? [...others, ...names] : others });
}

export async function switchTo(scheme) {
  update({ network: await askNetwork({ scheme }) });
}
