// Builds the panel for the daemon's rig, and builds it again when that changes.
//
// A part of the panel is an object with a `node`, and any of `update(scan, answer)`, `idle(now)`,
// `restyle()` and `close()`.

import { alarms } from "./alarms.js";
import { get } from "./api.js";
import { balances } from "./balances.js";
import { closeBudget, openBudget } from "./budget.js";
import { calibrations } from "./calibrations.js";
import { byId, html } from "./dom.js";
import { experimentBar } from "./experiment.js";
import { follow } from "./feed.js";
import { secondsOf } from "./format.js";
import { showRig, showScan, showState } from "./header.js";
import { headline } from "./headline.js";
import { holdup } from "./holdup.js";
import { followLogbook, logbookCard } from "./logbook.js";
import { pointsCard } from "./points.js";
import { offerThemes } from "./preferences.js";
import { riser } from "./riser.js";
import { status } from "./status.js";
import { trends } from "./trends.js";
import { typed } from "./typed.js";
import { valueList } from "./values.js";

// A longer list of values goes below the health of the devices.
const LONG_LIST = 60;

let rig = null;
let parts = [];
let shown = null;

function build(described) {
  // Another release has other scripts.
  if (rig && rig.version !== described.version) location.reload();
  for (const part of parts) part.close?.();
  closeBudget();
  [parts, shown] = [[], null];
  showRig(described);

  const place = (part) => (parts.push(part), part.node);
  const book = followLogbook(described);
  parts.push(book);
  const charts = trends(described, book);
  const explain = (name) => openBudget(name, charts.show);
  const drawings = [
    ...described.columns.map((column) => place(holdup(described, column, explain))),
    ...described.balances.map((each) => place(balances(described, each, explain))),
    ...(described.riser ? [place(riser(described, explain))] : []),
  ];
  const [list, health] = [valueList(described, explain), status()].map(place);
  byId("panel").replaceChildren(
    place(alarms(described)),
    place(headline(described, explain)),
    place(experimentBar(described, book)),
    html("div", { class: "figures" }, drawings.length > 0 && html("div", { class: "drawings" }, drawings), place(charts)),
    html("div", { class: "results" }, [pointsCard(described, book), logbookCard(described, book)].map(place)),
    ...(described.writable && described.pushed.length ? [place(typed(described))] : []),
    ...(described.values.length > LONG_LIST ? [health, list] : [list, health]),
    place(calibrations()),
  );
  rig = described;
}

async function onAnswer(answer) {
  if (answer.setup !== rig?.setup) build(await get("panel/rig"));
  const { scan } = answer;
  if (!scan || answer.setup !== rig.setup || (scan.seq === shown?.seq && scan.time === shown.time)) return;
  showScan(scan);
  for (const part of parts) part.update?.(scan, answer);
  shown = scan;
}

function onState(state, age) {
  showState(state === "live" && !shown ? "starting" : state, shown, age);
  if (state !== "live" && state !== "paused" && shown && age !== null) {
    for (const part of parts) part.idle?.(secondsOf(shown.time) + age);
  }
}

offerThemes(() => parts.forEach((part) => part.restyle?.()));

follow(onAnswer, onState);
