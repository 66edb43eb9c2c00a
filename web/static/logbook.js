// Follows the logbook for the parts that show it, and lists its newest entries.

import { get } from "./api.js";
import { ask, button, note } from "./dialogs.js";
import { card, html, redraw } from "./dom.js";
import { moment, secondsOf } from "./format.js";
import { field, write } from "./forms.js";
import { language, t } from "./words.js";

const REFRESH = 2;

/** `listen` takes a function of the overview, which is called whenever that changes. */
export function followLogbook(rig) {
  const listeners = [];
  let asked = 0;
  const book = {
    overview: null,
    listen: (listener) => listeners.push(listener),
    async refresh() {
      if (rig.recording || document.hidden) return;
      const own = ++asked;
      const query = new URLSearchParams({ revision: book.overview?.revision ?? "", language });
      const found = await get(`panel/logbook?${query}`).catch(() => null);
      if (!found?.entries || own < taken) return;
      [book.overview, taken] = [found, own];
      for (const listener of listeners) listener(found);
    },
    close: () => clearInterval(timer),
  };
  let taken = 0;
  let waiting = false;
  const timer = setInterval(async () => {
    if (waiting) return;
    waiting = true;
    await book.refresh().finally(() => (waiting = false));
  }, 1000 * REFRESH);
  book.refresh();
  return book;
}

/** For a dialog that corrects an entry. */
export function withdrawal(book, id, text) {
  const problem = html("span", { class: "problem" });
  const node = button(text, () =>
    write("api/v1/withdrawals", { id }).then(
      () => (node.closest("dialog").close(), book.refresh()),
      (error) => (problem.textContent = error.message),
    ),
  );
  return html("div", { class: "tools" }, node, problem, note(t("The logbook keeps what it said before.")));
}

export function writeNote(book, { corrects } = {}) {
  const text = html("textarea", { rows: 3, maxlength: 4000 }, corrects?.text);
  const send = (values) => write("api/v1/notes", { ...values, corrects: corrects?.id });
  const time = field("at", t("Time, if not now"), { placeholder: "14:05" });
  const more = corrects && withdrawal(book, corrects.id, t("Withdraw the note"));
  const title = corrects ? t("Correct a note") : t("Write a note");
  ask(title, t("Save"), [field("text", t("Note"), text), !corrects && time], send, more).then(book.refresh);
}

export function logbookCard(rig, book) {
  const list = html("ol", { class: "entries" });
  const node = card("logbook", t("Logbook"), null, list);
  node.hidden = true;
  book.listen(({ entries }) => {
    node.hidden = !rig.writable && entries.every(({ kind }) => kind === "rig");
    const line = (entry) =>
      html(
        "li",
        { class: `entry-${entry.kind}`, "data-id": entry.id },
        html("time", {}, moment(secondsOf(entry.time))),
        html("span", {}, entry.wording),
        rig.writable && entry.kind === "note" && button(t("Correct"), () => writeNote(book, { corrects: entry }), "link"),
      );
    redraw(list, entries.toReversed().map(line));
  });
  return { node };
}
