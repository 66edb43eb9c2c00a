// A form in a dialog, and the buttons that open one.

import { html } from "./dom.js";
import { form, write } from "./forms.js";
import { t } from "./words.js";

export const button = (text, onclick, classes = "control") => html("button", { type: "button", class: classes, onclick }, text);

/** `send` is a path, or a function of the fields and of a signal that the dialog has closed. Gives the answer. */
export function ask(title, action, fields, send, ...more) {
  return new Promise((resolve) => {
    const closed = new AbortController();
    const sender = (values) => (typeof send === "string" ? write(send, values) : send(values, closed.signal));
    const node = form(sender, action, fields, (answer) => (resolve(answer), dialog.close()));
    const head = html("div", { class: "card-head" }, html("h3", {}, title), button(t("Close"), () => dialog.close()));
    const dialog = html("dialog", { class: "asking", "aria-label": title }, html("div", { class: "sheet" }, head, node, ...more));
    dialog.addEventListener("close", () => (closed.abort(), dialog.remove(), resolve(null)));
    document.body.append(dialog);
    dialog.showModal();
    node.querySelector("input, textarea, select, button").focus();
  });
}

export const note = (...children) => html("p", { class: "note" }, ...children);

export function choice(options, chosen, attributes = {}) {
  const select = html("select", attributes, options.map(([value, text]) => html("option", { value }, text)));
  if (options.some(([value]) => value === chosen)) select.value = chosen;
  return select;
}
