// The bar from which an experiment is run: start and stop, points, notes and zeros.

import { pause } from "./api.js";
import { ask, button, choice, note } from "./dialogs.js";
import { html, redraw, setText, table } from "./dom.js";
import { moment, secondsOf, unitText } from "./format.js";
import { field, write } from "./forms.js";
import { withdrawal, writeNote } from "./logbook.js";
import { recall, remember } from "./preferences.js";
import { decimal, said, t } from "./words.js";

const labelsText = (labels = {}) => Object.entries(labels).map(([key, text]) => `${key}=${text}`).join("; ");

/** From now on; or over `range`, in seconds since 1970; or it `corrects` a point of the table. */
export function takePoint(book, { range, corrects } = {}) {
  const { entries = [], duration = 30 } = book.overview ?? {};
  const last = corrects ?? entries.findLast(({ kind }) => kind === "point");
  const fields = [
    field("label", t("Labels"), { placeholder: t("valve=35; gas=2"), value: labelsText(last?.labels) }),
    field("name", t("Name"), { placeholder: t("the next number"), value: corrects?.name }),
    !range && !corrects && field("duration", t("Duration"), { value: recall("duration") ?? `${decimal(String(duration))} s` }),
  ];
  const [from, to] = (range ?? []).map((seconds) => new Date(1000 * seconds).toISOString());
  async function send(values) {
    // Labels that were not touched stay as they are: one from the command line may hold a semicolon.
    if (corrects && values.label === labelsText(corrects.labels)) delete values.label;
    await write("api/v1/points", { ...values, from, to, corrects: corrects?.id });
    if (values.duration) remember("duration", values.duration);
  }
  const more = [
    range && note(`${moment(range[0])} – ${moment(range[1])}`),
    corrects && withdrawal(book, corrects.id, t("Withdraw the point")),
  ];
  const [title, action] = corrects ? [t("Correct a point"), t("Save")] : range ? [t("Make a point"), t("Save")] : [t("Take a point"), t("Take it")];
  ask(title, action, fields, send, ...more).then(book.refresh);
}

function zero(rig, book) {
  const channels = rig.values.filter(({ model }) => !model);
  const named = ({ name, unit, description }) => [name, [name, description, unitText(unit)].filter(Boolean).join(" · ")];
  const progress = html("p", { class: "note", role: "status" }, t("Bring the instrument to the known value first. Its readings are averaged, and must be steady."));
  const fields = [
    field("channel", t("Channel"), choice(channels.map(named))),
    field("value", t("True value"), { value: "0" }),
    field("u", t("Its uncertainty, u"), { value: "0" }),
    field("duration", t("Duration"), { placeholder: "10 s" }),
    field("force", t("Accept a large offset"), { type: "checkbox" }),
  ];
  async function send(values, closed) {
    const { duration } = await write("panel/zero-duration", values);
    for (const end = performance.now() + 1000 * duration; performance.now() < end; await pause(0.1)) {
      if (closed.aborted) return null;
      setText(progress, t("Averaging: {left} s to go.", { left: Math.ceil((end - performance.now()) / 1000) }));
    }
    setText(progress, "");
    return closed.aborted ? null : write("api/v1/zeros", values);
  }
  const undo = (channel) => () => {
    const always = field("retroactive", t("From its start, for points and replays"), { type: "checkbox" });
    progress.closest("dialog").close();
    const title = t("Undo the zero of {channel}", { channel });
    ask(title, t("Undo"), [always], (values) => write("api/v1/zeros/undo", { ...values, channel })).then(book.refresh);
  };
  const rows = (book.overview?.zeros ?? []).map((entry) => [
    [entry.wording, html("span", { class: "note" }, entry.lapsed ? t("Not in force: {why}", { why: said(entry.lapsed) }) : moment(secondsOf(entry.time)))],
    button(t("Undo"), undo(entry.channel)),
  ]);
  ask(t("Zero a channel"), t("Zero it"), fields, send, progress, rows.length > 0 && table([t("Zeros"), ">"], rows)).then(book.refresh);
}

function start(book) {
  const fields = [
    field("name", t("Name"), { maxlength: 80 }),
    field("operator", t("Operator"), { maxlength: 80, value: book.overview?.experiments.at(-1)?.operator }),
    field("description", t("What it is for"), html("textarea", { rows: 2, maxlength: 4000 })),
  ];
  ask(t("Start an experiment"), t("Start"), fields, "api/v1/experiments/start").then(book.refresh);
}

export function experimentBar(rig, book) {
  const [state, actions] = [html("div", { class: "running" }), html("div", { class: "tools" })];
  const node = html("section", { class: "card experiment", "aria-label": t("Experiment"), hidden: "" }, state, actions);
  book.listen(({ experiments }) => {
    const running = experiments.find(({ stop }) => stop === null);
    node.hidden = !rig.writable && !running;
    const about = running && [t("since {since}", { since: moment(secondsOf(running.start)) }), running.operator].filter(Boolean).join(" · ");
    redraw(state, html("h2", {}, t("Experiment")), running ? html("h3", {}, running.name, html("small", {}, about)) : note(t("None is running.")));
    if (!rig.writable) return;
    const stop = () => ask(t("Stop the experiment?"), t("Stop it"), [], "api/v1/experiments/stop").then(book.refresh);
    redraw(
      actions,
      button(t("Take a point"), () => takePoint(book), running ? "primary" : "control"),
      button(t("Write a note"), () => writeNote(book)),
      button(t("Zero a channel"), () => zero(rig, book)),
      running ? button(t("Stop"), stop) : button(t("Start an experiment"), () => start(book), "primary"),
    );
  });
  return { node };
}
