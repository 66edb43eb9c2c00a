// What the calibration screens share.

import { address, get } from "./api.js";
import { button, note } from "./dialogs.js";
import { html, table } from "./dom.js";
import { field, write } from "./forms.js";
import { day, decimal, language, t } from "./words.js";

export { button, note };

const spoken = (path) => `${path}${path.includes("?") ? "&" : "?"}language=${language}`;
export const ask = (path) => get(spoken(`panel/cal/${path}`));
export const send = (path, body, options) => write(spoken(`panel/cal/${path}`), body, options);
export const link = (path) => address(spoken(path));

/** For an input. */
export const typed = (number) => (number === null || number === undefined ? "" : decimal(String(Number(number.toPrecision(10)))));
export const dated = (iso) => (iso ? day(iso) : "—");
export const scrolled = (headings, rows) => html("div", { class: "scroll" }, table(headings, rows));
export const degrees = (text) => text.replace(/\bdeg([CF])\b/g, "°$1");
export const grid = ({ headers, rows }) => scrolled(headers.map(degrees), rows);
export const fields = (...children) => html("div", { class: "fields" }, ...children);
export const facts = (pairs) => html("dl", { class: "facts" }, pairs.flatMap(([name, text]) => [html("dt", {}, name), html("dd", {}, degrees(text))]));
export const numeric = (name, label, more = {}) => field(name, label, { inputmode: "decimal", ...more });
export const dayField = (name, label) => field(name, label, { type: "date" });
export const check = (name, label, more = {}) => field(name, label, { type: "checkbox", ...more });

export function wide(node) {
  node.classList.add("wide");
  return node;
}

/** An option is a text, or a value and its text. */
export const choice = (name, label, options) =>
  field(name, label, html("select", {}, options.map((each) => [each].flat()).map(([value, text = value]) => html("option", { value }, text))));

/** Several ticks under one name. `chosen` reads them. */
export const ticks = (name, legend, options, empty) =>
  html(
    "fieldset",
    { class: "field", name },
    html("legend", {}, legend),
    options.length ? options.map(([value, ...label]) => check("", label, { value, "data-in": name })) : note(empty),
  );

export const chosen = (node, name) => [...node.querySelectorAll(`[data-in="${name}"]:checked`)].map(({ value }) => value);

const inputs = (node) => [...node.querySelectorAll("input, select, textarea")];

export function valuesOf(node) {
  const values = Object.fromEntries([...node.querySelectorAll("fieldset")].map(({ name }) => [name, chosen(node, name)]));
  for (const input of inputs(node)) if (input.name) values[input.name] = input.type === "checkbox" ? input.checked : input.value;
  return values;
}

export function fill(node, values) {
  for (const input of inputs(node)) {
    const value = values[input.dataset.in ?? input.name];
    if (value === undefined || input.type === "file") continue;
    if (input.type !== "checkbox") input.value = value ?? "";
    else input.checked = input.dataset.in ? value.includes(input.value) : Boolean(value);
  }
}

export const withRole = (register, role) => register.people.filter(({ roles }) => roles.includes(role)).map(({ name }) => name);

export const certificates = (id) => [
  html("a", { href: link(`certificates/${id}.pdf`) }, t("Certificate (PDF)")),
  html("a", { href: link(`certificates/${id}`), target: "_blank", rel: "noopener" }, "HTML"),
];
