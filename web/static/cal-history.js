// One tag's calibrations: their certificates, approval, drift, and the value that the curve gives live.

import { get } from "./api.js";
import { ask, certificates, choice, dated, facts, link, note, scrolled, send, withRole } from "./cal-parts.js";
import { card, html, redraw } from "./dom.js";
import { flagsText } from "./format.js";
import { field, form } from "./forms.js";
import { recall } from "./preferences.js";
import { badge, inWords, usable } from "./reading.js";
import { said, t } from "./words.js";

function liveValues(channels) {
  const node = html("div", { class: "sheet-body" });
  async function again() {
    const { values } = await get("api/v1/scan", { patience: 3 }).catch(() => ({}));
    const shown = channels.filter((name) => values?.[name]).map((name) => {
      const value = values[name];
      return html("p", { class: "result", "data-name": name }, name, html("strong", {}, usable(value) ? inWords(value) : "—"), badge(value.quality, said(value.quality)), flagsText(value.flags));
    });
    redraw(node, shown.length ? shown : note(t("Not live")));
    setTimeout(() => node.isConnected && again(), 1000);
  }
  again();
  return node;
}

export async function historyScreen(register, tag, draw) {
  const { facts: details, calibrations, drawn, outlook } = await ask(`history/${tag}`);
  const { channels = [], awaiting = [] } = register.tags.find((each) => each.tag === tag) ?? {};
  const numbered = ({ id, number }) => [id, t("No. {id}", { id: number })];
  const rows = [...calibrations].reverse().map(({ id, number, date, due, found, left, state }) => [
    number,
    dated(date),
    dated(due),
    said(found) ?? "—",
    said(left) ?? "—",
    state === "in force" ? badge("good", said(state)) : said(state),
    html("div", { class: "tools" }, certificates(id)),
  ]);
  const headings = [t("Certificate"), t("Calibrated"), t("Due"), t("As found"), t("As left"), t("Status"), ""];
  const open = calibrations.filter(({ state }) => ["in force", "past", "awaiting approval"].includes(state));
  const next = recall("visit")?.tags?.find((other) => other !== tag);
  const actions = html(
    "div",
    { class: "tools" },
    html("a", { href: `#sheet/${tag}` }, t("New sheet")),
    next && html("a", { class: "primary", href: `#sheet/${next}` }, t("Next: {tag}", { tag: next })),
  );
  const act = (path, text, which, more) =>
    which.length > 0 && register.writable && card("", text, null, form((values) => send(path, values), text, [choice("id", t("Calibration"), which.map(numbered).reverse()), more], draw));
  const unused = note(t('No channel uses it yet. Give one the key calibration = "{tag}".', { tag }));
  const live = register.live ? liveValues(channels) : note(t("A running daemon takes up the curve within three seconds."));
  return [
    html("div", { class: "columns" }, card("", t("Instrument"), null, facts(details)), card("", t("Live value"), null, channels.length ? live : unused)),
    card("", t("Calibrations"), actions, rows.length ? scrolled(headings, rows) : note(t("None yet."))),
    act("approve", t("Approve"), open.filter(({ id }) => awaiting.includes(id)), choice("by", t("Authoriser"), withRole(register, "authoriser"))),
    drawn > 0 && card("", t("Drift"), null, outlook && html("p", {}, outlook), html("img", { class: "drift", alt: t("Drift"), src: link(`panel/cal/drift/${tag}?of=${drawn}`) })),
    act("withdraw", t("Withdraw"), open, field("reason", t("What was wrong with it"))),
  ];
}
