// Runs `verify` on the model, and replays its counterexamples.

import { askLatest } from "../api.js";
import { button, byId, html, number } from "../dom.js";
import { closeInOn } from "../map/layout.js";
import { attempt } from "../notices.js";
import { state, subject, watch } from "../state.js";
import { showPath } from "./overlay.js";

const BUDGETS = {
  "Any link": { links: 1 },
  "Any 2 links": { links: 2 },
  "Any 3 links": { links: 3 },
  "Any router": { routers: 1 },
  "Any link and router": { links: 1, routers: 1 },
  "Any group": { groups: 1 },
};
const OUTCOMES = { dropped: "dropped", loop: "loops", ttl: "TTL ends" };
// Every set of several failures takes minutes on a larger network, so a sample comes first.
const [LARGE, SAMPLES] = [60, 2000];
const askVerify = askLatest("verify");
const [select, start, result] = [byId("budget"), byId("verify"), byId("verified")];
let isRunning = false;

function reset() {
  askVerify.cancel();
  isRunning = false;
  start.textContent = "Check";
  Object.assign(result, { className: "quiet", textContent: "Tries every pair of routers in the model." });
  byId("examples").replaceChildren();
}

function exampleRow(example, controls) {
  const { source, destination, failed, outcome } = example;
  const parts = [...failed.links.map((link) => link.join(" – ")), ...failed.routers, ...failed.uplinks.map((name) => `uplink of ${name}`)];
  const replay = async () => {
    showPath();
    closeInOn(example.path);
    await controls.change({ restore: "all", fail: failed });
    await controls.pick(example);
  };
  const details = parts.map((part) => html("div", { class: "quiet failure" }, ` ${part}`));
  return button(replay, html("span", {}, `${source} to ${destination}: ${OUTCOMES[outcome]}`, ...details));
}

function firstSamples() {
  const failures = Object.values(BUDGETS[select.value]).reduce((sum, count) => sum + count);
  return failures > 1 && state.network.routers.length > LARGE ? SAMPLES : null;
}

async function check(controls, draws) {
  reset();
  isRunning = true;
  start.textContent = "Cancel";
  result.textContent = "Checking…";
  const question = { ...subject(), ...BUDGETS[select.value], samples: draws };
  const { cases, lost, samples, examples } = await askVerify(question).catch((error) => {
    if (error.name !== "AbortError") reset();
    throw error;
  });
  reset();
  result.className = lost ? "bad" : "good";
  result.textContent = `Lost ${number(lost)} of ${number(cases)} cases in which a path is left.`;
  if (samples) result.append(" This is a sample, and proves nothing about other cases.");
  if (lost) result.append(" Replay one:");
  byId("examples").replaceChildren(...examples.map((example) => exampleRow(example, controls)));
  if (draws) byId("examples").append(button(() => attempt(() => check(controls, null)), "Check in full, which can take minutes"));
  byId("examples").parentElement.scrollIntoView({ block: "nearest" });
}

export function startVerify(controls) {
  watch(["network"], () => {
    const names = Object.keys(BUDGETS).filter((name) => !BUDGETS[name].groups || state.network.groups.length);
    const chosen = names.includes(select.value) ? select.value : "Any 2 links";
    select.replaceChildren(...names.map((name) => new Option(name, name, false, name === chosen)));
    reset();
  });
  watch(["running"], reset);
  select.onchange = reset;
  start.onclick = () => (isRunning ? reset() : attempt(() => check(controls, firstSamples())));
}
