// The form for values that a person types, such as a density from the laboratory.

import { card, html } from "./dom.js";
import { moment, unitText } from "./format.js";
import { field, form, write } from "./forms.js";
import { language, t } from "./words.js";

export function typed({ pushed }) {
  const options = pushed.map(({ name, unit }) => html("option", { value: name }, unit === "1" ? name : `${name} (${unitText(unit)})`));
  const fields = [
    field("channel", t("Channel"), html("select", {}, options)),
    field("value", t("Value"), { inputmode: "decimal" }),
    field("time", t("Measured at (empty for now)"), { type: "datetime-local" }),
  ];
  const outcome = html("p", { class: "note", role: "status" });
  // The time is that of the page's own clock.
  const send = (values) => write("panel/value", { ...values, language, time: values.time && new Date(values.time).toISOString() });
  const entry = form(send, t("Enter"), fields, ({ until }, { elements }) => {
    const [name, value] = [elements.channel.value, elements.value.value];
    outcome.textContent = t("{name} = {value} stands until {until}.", { name, value, until: moment(until) });
    elements.value.value = elements.time.value = "";
  });
  entry.addEventListener("input", () => (outcome.textContent = ""));
  return { node: card("typed", t("Enter a value"), null, entry, outcome) };
}
