// The values that matter most, large enough to read from across the lab.

import { html, setAttributes } from "./dom.js";
import { words } from "./format.js";
import { described, opener, reading } from "./reading.js";

function tile({ name, unit, model }, explain) {
  const parts = reading(unit);
  const output = model && name !== model ? name.slice(model.length + 1) : null;
  const node = opener(
    "tile",
    name,
    explain,
    html("span", { class: "label" }, html("span", {}, words(output ?? name)), output && html("small", {}, model)),
    // The unit stays with the value: after the interval, a % would make that look relative.
    html("span", { class: "amount" }, parts.value, parts.unit),
    parts.spread,
    html("span", { class: "verdict" }, parts.quality, parts.flags),
  );
  let longest = 0;
  return {
    node,
    update(scan) {
      parts.show(scan.values[name]);
      setAttributes(node, { "data-quality": scan.values[name].quality });
      // The type only ever shrinks, so that it does not pump as digits come and go.
      const length = parts.value.textContent.length + 0.42 * (1 + parts.unit.textContent.length);
      if (length > longest) {
        longest = length;
        node.style.setProperty("--figures", Math.max(longest, 6));
      }
    },
  };
}

export function headline(rig, explain) {
  const tiles = rig.headline.map((name) => tile(described(rig, name), explain));
  const node = html("section", { class: "headline perishable", "aria-label": "Headline values" }, tiles.map((t) => t.node));
  node.style.setProperty("--across", tiles.length > 6 ? Math.ceil(tiles.length / 2) : tiles.length);
  node.style.setProperty("--across-narrow", tiles.length === 4 ? 2 : Math.min(tiles.length, 3));
  return { node, update: (scan) => tiles.forEach((t) => t.update(scan)) };
}
