// All that the page shows. Modules change it with `update`, and redraw in `watch`.

export const nothingFailed = () => ({ links: [], routers: [], uplinks: [] });

export const state = {
  network: null,
  source: null,
  destination: null,
  via: [], // the choices of ECMP in a counterexample
  failed: nothingFailed(),
  predicted: null, // the model's packet
  observed: null, // a real one, while a flow runs
  links: null, // in a lab, the state of each link
  rates: null,
  flow: null,
  overlay: null,
  part: null, // the face, layer or ear that is picked
  running: null, // under local repair, the routers that run Sidestep
  coverage: null, // and what they leave unprotected
  found: null, // the router that search found
};

const watchers = [];

export function watch(keys, react) {
  watchers.push({ keys, react });
}

export function update(changes) {
  const changed = Object.keys(changes).filter((key) => JSON.stringify(changes[key]) !== JSON.stringify(state[key]));
  for (const key of changed) state[key] = changes[key];
  for (const { keys, react } of watchers) {
    if (keys.some((key) => changed.includes(key))) react();
  }
}

export const linkKey = (a, b) => JSON.stringify([a, b].sort());

export const hasFailed = (a, b) => state.failed.links.some((link) => linkKey(...link) === linkKey(a, b));

export const shownPacket = () => state.observed ?? state.predicted;

export const isLocal = () => state.running !== null;

export const lacksSidestep = (name) => isLocal() && !state.running.includes(name);

// What a question is about. A lab answers for the scheme that it runs.
export const subject = () => ({ scheme: state.network.lab ? null : state.network.summary.scheme, running: state.running });
