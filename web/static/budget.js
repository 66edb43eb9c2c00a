// The dialog that tells where a value's uncertainty comes from. It shows one scan, and says which.

import { explanation, get } from "./api.js";
import { button } from "./dialogs.js";
import { byId, html, table } from "./dom.js";
import { count, flagsText, moment, percent, rounded, secondsOf, significant, unitText } from "./format.js";
import { badge, inWords } from "./reading.js";
import { decimal, said, t } from "./words.js";

const dialog = byId("budget");
let request = 0;

dialog.addEventListener("click", (event) => event.target === dialog && dialog.close());

export const closeBudget = () => dialog.close();

const amount = (number, unit) => `${rounded(0, number)[1]} ${unitText(unit ?? "1")}`.trim();

const flagged = ({ quality, flags }) => [badge(quality), html("span", { class: "flags" }, flagsText(flags))];

function share(fraction) {
  const bar = html("i");
  bar.style.width = `${Math.min(100, Math.max(0, 100 * fraction))}%`;
  return html("span", { class: "share" }, bar, decimal(`${(100 * fraction).toFixed(1).replace(/^-(0\.0)$/, "$1")} %`));
}

function sources({ budget, unit }) {
  const felt = budget.filter((row) => row.contribution > 0);
  if (!felt.length) return html("p", { class: "note" }, t("No stated uncertainty reaches this value."));
  const rows = felt.map((row) => [
    row.source,
    said(row.effect),
    amount(row.u, row.unit),
    significant(row.sensitivity, 3),
    amount(row.contribution, unit),
    share(row.share),
  ]);
  return html("div", { class: "sources" }, table([t("Source"), t("Effect"), "u>", `${t("Sensitivity")}>`, `${t("Contribution")}>`, `${t("Share of variance")}>`], rows));
}

function summary({ u, unit, k, dof, coverage, u_random: random, u_systematic: systematic }) {
  const parts = { u: amount(u, unit), random: amount(random, unit), systematic: amount(systematic, unit) };
  const factor = { k: decimal(k.toFixed(2)), coverage: percent(coverage), dof: dof && significant(dof, 3) };
  return html(
    "p",
    { class: "note" },
    t("Standard uncertainty {u}: random {random}, systematic {systematic}.", parts),
    " ",
    dof === null ? t("k = {k} for {coverage}.", factor) : t("k = {k} for {coverage}, on {dof} degrees of freedom.", factor),
  );
}

function merge({ name, unit, inputs }) {
  const rows = inputs.map(({ name: input, value, u, weight }) =>
    value === null || u === null
      ? [input, t("no value"), ""]
      : [input, inWords({ value, expanded: u, unit: unit ?? "1" }), share(weight ?? 0)],
  );
  return table([t("Merged into {name}", { name }), `${unit ? t("Value ± u") : t("Value ± u, in SI")}>`, `${t("Weight")}>`], rows);
}

/** For a value that is not good: which of the values behind it are not. */
function causes({ name, chain }) {
  const rows = chain.filter((link) => link.quality !== "good" && link.name !== name).map((link) => [link.name, flagged(link)]);
  return rows.length > 0 && table([t("Behind it"), t("Quality")], rows);
}

function contents(found) {
  const known = found.quality !== "bad";
  return [
    html("div", { class: "result" }, html("strong", {}, known ? inWords(found) : t("No value")), html("span", {}, flagged(found))),
    known && summary(found),
    causes(found),
    known && sources(found),
    ...(known ? found.merges.map(merge) : []),
  ];
}

export function openBudget(name, plot) {
  const body = html("div", { class: "sheet-body" }, html("p", { class: "note" }, t("Working it out…")));
  const stamp = html("p", { class: "note" });
  const tools = [button(t("Refresh"), load), button(t("Plot"), () => (dialog.close(), plot(name))), button(t("Close"), closeBudget)];

  async function load() {
    const own = ++request;
    const found = await get(`api/v1/budgets/${encodeURIComponent(name)}`).catch((error) => error);
    if (own !== request) return;
    const failed = found instanceof Error;
    const parts = failed ? [html("p", { class: "problem" }, t("No budget: {reason}.", { reason: explanation(found) }))] : contents(found);
    body.replaceChildren(...parts.filter(Boolean));
    stamp.textContent = failed ? "" : t("As it was in scan {seq}, at {time}", { seq: count(found.seq), time: moment(secondsOf(found.time)) });
  }

  const title = html("div", {}, html("h2", {}, t("Uncertainty budget")), html("h3", {}, name), stamp);
  dialog.replaceChildren(
    html("div", { class: "sheet" }, html("div", { class: "card-head" }, title, html("div", { class: "tools" }, tools)), body),
  );
  dialog.showModal();
  load();
}
