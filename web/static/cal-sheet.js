// An instrument's sheet. What is typed is kept by the server at once, and stored only once it has been processed.

import { explanation, pause } from "./api.js";
import { ask, button, check, choice, dated, dayField, facts, fields, fill, grid, note, numeric, scrolled, send, ticks, typed, valuesOf, wide, withRole } from "./cal-parts.js";
import { results } from "./cal-results.js";
import { card, html } from "./dom.js";
import { significant, unitText } from "./format.js";
import { field, showProblem } from "./forms.js";
import { recall, remember } from "./preferences.js";
import { said, t } from "./words.js";

const LINES = ["references", "meters", "bath"];
const DEGREES = ["1", "2", "3"];

const symbol = (unit) => unitText(unit).replace("ohm", "Ω");

/** Levels between spaces, up and then down in each cycle. At fixed points, two readings a cycle. */
function plan({ details, points }, { levels, cycles }) {
  if (points) return points.flatMap(([level, at]) => Array(2 * cycles).fill({ level, at }));
  const [low, high] = details.range;
  const numbers = levels.split(/[\s;]+/).filter(Boolean).map((text) => Number(text.replace(",", ".")));
  const up = [...new Set(numbers.filter((level) => level >= 0 && level <= 100))].sort((a, b) => a - b).slice(0, 50);
  const rows = (direction, ordered) => ordered.map((level) => ({ level, direction, at: low + ((high - low) * level) / 100 }));
  return Array(Number(cycles)).fill([...rows("up", up), ...rows("down", [...up].reverse())]).flat();
}

function fresh(register, offer) {
  const visit = recall("visit") ?? {};
  const { last, details } = offer;
  const [before, authorisers] = [last?.conditions ?? {}, withRole(register, "authoriser")];
  const levels = (last?.levels ?? []).filter((level) => level.endsWith("%")).map((level) => typed(parseFloat(level)));
  return {
    serial: details.serial,
    date: offer.day,
    levels: levels.join(" ") || "0 25 50 75 100",
    cycles: "2",
    degree: String(Math.min(3, last?.degree ?? 1)),
    degree_left: String(Math.min(3, last?.degree ?? 1)),
    operators: (visit.operators ?? []).join(", "),
    inspectors: visit.inspectors ?? "",
    authoriser: authorisers.length === 1 ? authorisers[0] : "",
    method: before.method ?? "",
    location: before.location || (register.tags.find(({ tag }) => tag === details.tag).place?.name ?? ""),
    ...Object.fromEntries(LINES.map((line) => [line, last?.standards ?? []])),
  };
}

/** Sends the newest state, one request at a time. The browser keeps a copy until the server has it. */
function keeper(tag, tell) {
  let [newest, busy] = [null, null];
  async function flush() {
    while (newest) {
      const sheet = newest;
      newest = null;
      try {
        await send(`draft/${tag}`, sheet);
        if (!newest) remember(`sheet:${tag}`, null);
        tell(t("The sheet is kept as you type."));
      } catch (error) {
        tell(t("Kept only in this browser: {reason}", { reason: explanation(error) }));
      }
      await pause(0.2);
    }
    busy = null;
  }
  return {
    keep(sheet) {
      remember(`sheet:${tag}`, (newest = sheet));
      busy ??= flush();
    },
    settled: () => busy,
  };
}

export async function sheetScreen(register, tag, draw) {
  let offer = await ask(`sheet/${tag}`);
  const { details, last } = offer;
  const values = { ...fresh(register, offer), ...(recall(`sheet:${tag}`) ?? offer.draft) };
  if (values.date && values.date !== offer.day) offer = await ask(`sheet/${tag}?date=${values.date}`);
  const [standards, readings, outcome, kept] = [html("div"), html("div", { class: "bench" }), html("div", { class: "sheet-body" }), html("span", { class: "note", role: "status" })];
  const saver = keeper(tag, (text) => (kept.textContent = text));
  const unit = unitText(details.unit);
  const foreign = values.serial !== details.serial;
  const polynomial = details.form === "polynomial";
  const referenceUnit = () => (offer.points ? "" : (offer.references.find((each) => each.reads_in && values.references.includes(each.name))?.reads_in ?? ""));

  function changed() {
    const rows = plan(offer, Object.assign(values, valuesOf(sheet)));
    rows.forEach(({ level, direction }, i) => Object.assign(values, { [`level.${i}`]: level, [`direction.${i}`]: direction }));
    Object.assign(values, { count: rows.length, reference_unit: referenceUnit() });
    outcome.replaceChildren(); // nothing may be stored but what was shown
    saver.keep({ ...values });
  }

  function showStandards() {
    const options = (line) => offer[line].map(({ name, description, uncertainty, expires }) => [name, name, html("span", { class: "note" }, [description, uncertainty, t("until {day}", { day: dated(expires) })].filter(Boolean).join(" · "))]);
    const none = t("None of the right quantity is in date on this day.");
    const parts = [
      !offer.points && ticks("references", t("Reference standards"), options("references"), none),
      offer.needs_meter && html("div", {}, ticks("meters", t("Meters of the output"), options("meters"), none), check("no_meter", t("None: the instrument shows it itself"))),
      !offer.points && offer.bath.length > 0 && ticks("bath", t("Bath"), options("bath")),
    ];
    standards.replaceChildren(html("div", { class: "columns" }, parts));
    fill(standards, values);
    Object.assign(values, Object.fromEntries(LINES.map((line) => [line, []])), valuesOf(standards));
  }

  async function capture({ at }, rows, stage, i, pressed) {
    const gaps = rows.map((other) => Math.abs(other.at - at)).filter((gap) => gap > 0);
    const asked = { level: at, spacing: Math.min(...gaps, 1e29), reference_channel: values.reference_channel, references: values.references };
    pressed.disabled = true;
    showProblem(sheet, null);
    try {
      const { indication, deviation, reference } = await send(`capture/${tag}`, asked, { patience: 600 });
      if (!pressed.isConnected) return; // the rows were laid out anew, so this one may be another level
      const digits = (number) => typed(Number(number.toPrecision(8)));
      fill(sheet, { [`indication${stage}.${i}`]: digits(indication), whole_loop: true });
      if (reference !== null) fill(sheet, { [`reference${stage}.${i}`]: digits(reference) });
      pressed.nextSibling.textContent = `s = ${significant(deviation, 2)}`;
      changed();
    } catch (error) {
      error.body = { field: `indication${stage}.${i}`, message: error.body?.message ?? error.body?.error ?? explanation(error) };
      showProblem(sheet, error);
    }
    pressed.disabled = false;
  }

  function showReadings() {
    const rows = plan(offer, values);
    const stages = values.adjusted ? [["", t("As found")], ["_left", t("As left")]] : [["", ""]];
    const heads = [t("Reference, {unit}", { unit: symbol(referenceUnit() || details.unit) }), t("Indication, {unit}", { unit: symbol(details.indication_unit) })];
    const capturing = !foreign && offer.channels.length > 0 && register.tags.find((each) => each.tag === tag).channels.length === 1;
    const cells = (row, i) =>
      stages.flatMap(([stage, title]) => [
        numeric(`reference${stage}.${i}`, `${title} ${heads[0]} ${i + 1}`, { value: offer.points ? typed(row.at) : undefined }),
        numeric(`indication${stage}.${i}`, `${title} ${heads[1]} ${i + 1}`),
        capturing && [button(t("Capture"), ({ target }) => capture(row, rows, stage, i, target)), html("span", { class: "note" })],
      ]);
    const first = (row, i) =>
      offer.points
        ? [said(row.level), choice(`standard.${i}`, t("Standard"), [["", "—"], ...offer.references.map(({ name }) => name)])]
        : [`${typed(row.level)} % ${row.direction === "up" ? "↑" : "↓"}`, `${typed(row.at)} ${unit}`];
    const headings = stages.flatMap(([, title]) => [...heads.map((head) => `${title}\n${head}>`.trimStart()), ""]);
    readings.replaceChildren(scrolled([...(offer.points ? [t("Point"), t("Standard")] : [t("Level"), t("Nominal")]), ...headings], rows.map((row, i) => [...first(row, i), ...cells(row, i)])));
    fill(readings, values);
    sheet.querySelector("[name=degree_left]")?.parentNode.toggleAttribute("hidden", !values.adjusted);
    sheet.querySelector("[name=reference_channel]").parentNode.hidden = !capturing;
  }

  async function step(name, pressed) {
    pressed.disabled = true;
    showProblem(sheet, null);
    try {
      await saver.settled();
      return await send(`${name}/${tag}`, values);
    } catch (error) {
      showProblem(sheet, error);
      sheet.querySelector(".problem-text").scrollIntoView({ block: "center" });
    } finally {
      pressed.disabled = false;
    }
  }

  async function process({ target }) {
    changed();
    const asked = JSON.stringify(values);
    const found = await step("process", target);
    if (!found || asked !== JSON.stringify(values)) return;
    const store = button(t("Store the calibration"), async () => {
      if (!(await step("record", store))) return;
      remember(`sheet:${tag}`, null);
      remember("visit", { ...recall("visit"), tags: recall("visit")?.tags?.filter((other) => other !== tag) });
      location.hash = `history/${tag}`;
    }, "primary");
    outcome.replaceChildren(...results(found, unit), html("div", { class: "tools" }, store, note(t("Nothing has been stored yet."))));
    outcome.scrollIntoView({ behavior: "smooth" });
  }

  async function discard() {
    if (!confirm(t("Discard all that is on this sheet?"))) return;
    saver.keep({});
    await saver.settled();
    draw();
  }

  const text = (name, label) => wide(field(name, label, html("textarea", { rows: 2 })));
  const conditions = fields(
    dayField("date", t("Date of calibration")),
    dayField("due", t("Due, if not after its interval")),
    field("operators", t("Operators")),
    field("inspectors", t("Inspector")),
    !register.laboratory?.approval && choice("authoriser", t("Authoriser"), [["", "—"], ...withRole(register, "authoriser")]),
    field("location", t("Location")),
    field("method", t("Procedure")),
    field("condition", t("Condition of the item")),
    numeric("temperature", t("Ambient temperature, °C")),
    numeric("humidity", t("Relative humidity, %")),
    numeric("pressure", t("Ambient pressure, kPa")),
    check("whole_loop", t("The whole loop")),
    field("loop", t("What the loop is made of")),
    last && choice("supersedes", t("It corrects a mistaken one"), [["", t("No")], [last.id, t("No. {id}", { id: last.number })]]),
    last && field("reason", t("What was wrong with it")),
  );
  const layout = fields(
    !offer.points && field("levels", t("Levels, % of span")),
    choice("cycles", t("Cycles"), ["1", "2", "3", "4", "5"]),
    polynomial && choice("degree", t("Degree, as found"), DEGREES),
    choice("reference_channel", t("Capture the reference too, from"), [["", "—"], ...offer.channels]),
    !offer.points && check("adjusted", t("It was adjusted")),
    polynomial && choice("degree_left", t("Degree, as left"), DEGREES),
  );
  const before = last
    ? [html("p", {}, t("No. {id} of {day}: {verdict}", { id: last.number, day: dated(last.date), verdict: last.verdict })), last.table.rows && grid(last.table)]
    : note(t("None yet."));
  const sheet = html(
    "div",
    { class: "sheet-body" },
    foreign && html("p", { class: "caution" }, t("This sheet is of serial number {old}, and the tag has {serial}. For that one, discard the sheet.", { old: values.serial, serial: details.serial })),
    html("div", { class: "columns lead" }, card("", t("Instrument"), null, facts(offer.facts)), card("", t("Last calibration"), null, before)),
    card("", t("Conditions"), null, conditions),
    card("", t("Standards"), null, standards),
    card("", t("Readings"), null, layout, readings, fields(text("nonconformities", t("Nonconformities")), text("notes", t("Notes")))),
    html("div", { class: "tools" }, button(t("Process"), process, "primary"), button(t("Discard the sheet"), discard), kept),
  );
  fill(sheet, values);
  showStandards();
  showReadings();

  // A row's readings stay with its level when levels or cycles change. Those of a row that goes wait for its return.
  function replan() {
    const key = (rows) => rows.map(({ level, direction }, i) => `${level} ${direction} ${rows.slice(0, i).filter((other) => other.level === level).length}`);
    const [then, now] = [values, { ...values, ...valuesOf(layout) }].map((each) => key(plan(offer, each)));
    const aside = { ...values.aside };
    for (const name of Object.keys(values).filter((each) => each.includes("."))) {
      const [column, i] = name.split(".");
      if (values[name] !== "" && then[i]) aside[`${column}|${then[i]}`] = values[name];
      delete values[name];
    }
    values.aside = {};
    for (const [name, value] of Object.entries(aside)) {
      const [column, row] = name.split("|");
      if (now.includes(row)) values[`${column}.${now.indexOf(row)}`] = value;
      else values.aside[name] = value;
    }
    Object.assign(values, valuesOf(layout));
  }

  const planned = ({ name }) => name === "levels" || name === "cycles";
  sheet.addEventListener("input", ({ target }) => planned(target) || changed());
  sheet.addEventListener("change", async ({ target }) => {
    if (target.name === "date") {
      const day = target.value;
      const found = await ask(`sheet/${tag}?date=${day}`).catch(() => null);
      if (!found || day !== target.value) return;
      offer = found;
      showStandards();
    } else if (planned(target)) replan();
    else if (target.name !== "adjusted" && target.dataset.in !== "references") return;
    showReadings();
    changed();
  });
  readings.addEventListener("keydown", ({ key, target }) => {
    const [, stage, i] = /^(?:reference|indication)(\w*)\.(\d+)$/.exec(target.name) ?? [];
    const next = target.name?.startsWith("reference") ? `indication${stage}.${i}` : `reference${stage}.${Number(i) + 1}`;
    if (key === "Enter" && i) readings.querySelector(`[name="${next}"]`)?.focus();
  });

  const queue = (recall("visit")?.tags ?? []).map((other) => html("a", { href: `#sheet/${other}`, "aria-current": String(other === tag) }, other));
  return [queue.length > 1 && html("nav", { class: "tabs" }, queue), sheet, outcome];
}
