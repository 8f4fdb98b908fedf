// Puts the page together.

import { ask } from "./api.js";
import * as lab from "./lab.js";
import { startMap } from "./map/map.js";
import * as model from "./model.js";
import { attempt } from "./notices.js";
import { startCoverage } from "./panels/coverage.js";
import { startFailures } from "./panels/failures.js";
import { startHeader } from "./panels/header.js";
import { startLoss } from "./panels/loss.js";
import { startOverlay } from "./panels/overlay.js";
import { startPacket } from "./panels/packet.js";
import { startSearch } from "./panels/search.js";
import { startVerify } from "./panels/verify.js";
import { update } from "./state.js";

await attempt(async () => {
  const network = await ask("network");
  const controls = network.lab ? lab : model;
  const { source, destination, running = null } = network.first;
  if (network.lab) startLoss(controls);
  if (running) startCoverage(controls);
  for (const start of [startHeader, startMap, startSearch, startPacket, startFailures, startOverlay, startVerify]) {
    start(controls);
  }
  update({ network, source, destination, running });
  await controls.start();
}, "Laying out the network…");
