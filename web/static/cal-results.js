// What processing a sheet gives: each stage's table, curve and residuals.

import { degrees, grid, note } from "./cal-parts.js";
import { card, html, svg } from "./dom.js";
import { badge } from "./reading.js";
import { scale } from "./scatter.js";
import { t } from "./words.js";

const [WIDTH, HEIGHT, LEFT, BOTTOM] = [560, 230, 62, 36];

/** A point is x, y and the half-length of its bar. `band` and `limit` lie on both sides of zero. */
function plot(title, unit, { points, line = [], band = [], limit = [] }) {
  const mirrored = (pairs) => pairs.map(([x, y]) => [x, -y]);
  const all = [...points.flatMap(([x, y, bar]) => [[x, y - bar], [x, y + bar]]), ...line, ...[band, limit].flatMap((each) => [...each, ...mirrored(each)])];
  const [x, y] = [scale(all.map(([at]) => at), LEFT, WIDTH - 8, 7), scale(all.map(([, at]) => at), HEIGHT - BOTTOM, 6, 7)];
  const path = (kind, pairs) => svg("polyline", { class: kind, points: pairs.map(([a, b]) => `${x.at(a)},${y.at(b)}`).join(" ") });
  const text = (at, down, anchor, words) => svg("text", { x: at, y: down, "text-anchor": anchor }, words);
  const drawing = svg(
    "svg",
    { class: "plot", viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": title },
    y.marks.flatMap(([mark, label]) => [
      svg("path", { class: "rule", d: `M${LEFT},${y.at(mark)}H${WIDTH}` }),
      text(LEFT - 6, y.at(mark) + 4, "end", label),
    ]),
    x.marks.map(([mark, label]) => text(x.at(mark), HEIGHT - 21, "middle", label)),
    text((LEFT + WIDTH) / 2, HEIGHT - 4, "middle", t("reference, {unit}", { unit })),
    path("band", [...band, ...mirrored(band).reverse()]),
    path("limit", limit),
    path("limit", mirrored(limit)),
    path("line", line),
    points.flatMap(([a, b, bar]) => [path("point", [[a, b - bar], [a, b + bar]]), svg("circle", { class: "point", cx: x.at(a), cy: y.at(b), r: 2.5 })]),
  );
  return html("div", {}, note(title), drawing);
}

function stage({ title, table, errors, equation, coefficients, curve, band, residuals }, limit, unit) {
  const plots = [
    errors.length > 0 && plot(t("Error ± U and the curve, {unit}. Dashed: the tolerance", { unit }), unit, { points: errors, line: curve, limit }),
    band && plot(t("Residuals ± 2σ, {unit}. Shaded: U of the curve", { unit }), unit, { points: residuals, band }),
  ];
  const fitted = equation ? [html("p", {}, degrees(equation)), html("div", { class: "columns" }, grid(coefficients), html("div"))] : note(t("These readings give no curve."));
  return card("stage", title, null, grid(table), html("div", { class: "columns" }, plots), fitted);
}

export function results(found, unit) {
  const quality = { pass: "good", fail: "bad" }[found.verdict] ?? (found.verdict ? "uncertain" : "unknown");
  return [
    card("", t("Verdict"), null, html("p", { class: "verdict" }, badge(quality, found.verdict_text)), found.cautions.map((text) => html("p", { class: "caution" }, text))),
    ...found.stages.map((each) => stage(each, found.tolerance ?? [], unit)),
    html("div", { class: "columns" }, card("", t("Corrected values"), null, grid(found.values)), card("", t("Uncertainty budget"), null, grid(found.budget))),
  ];
}
