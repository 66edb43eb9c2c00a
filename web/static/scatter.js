// Points with their error bars.

import { svg } from "./dom.js";
import { niceAbove, tick } from "./format.js";

const [LEFT, RIGHT, TOP, BOTTOM] = [62, 12, 12, 42];

export function scale(ends, from, to, most) {
  let [low, high] = [Math.min(...ends), Math.max(...ends)];
  const margin = 0.08 * (high - low) || 0.01 * Math.abs(high) || 1;
  [low, high] = [low - margin, high + margin];
  const step = niceAbove((high - low) / most);
  const first = Math.ceil(low / step);
  const marks = Array.from({ length: Math.floor(high / step) - first + 1 }, (_, i) => (first + i) * step);
  return { at: (value) => from + ((to - from) * (value - low)) / (high - low), marks: marks.map((mark) => [mark, tick(mark, step)]) };
}

/** Each point has `name`, `x`, `y`, their intervals `dx` and `dy`, and `sound`. `names` label whole x. */
export function scatter(points, [width, height], [xTitle, yTitle], names) {
  const ends = (key, spread) => points.flatMap((point) => [point[key] - point[spread], point[key] + point[spread]]);
  const [right, bottom] = [width - RIGHT, height - BOTTOM];
  const [x, y] = [scale(ends("x", "dx"), LEFT, right, width / 75), scale(ends("y", "dy"), bottom, TOP, height / 40)];
  const every = names && Math.ceil((70 * names.length) / width);
  if (names) x.marks = names.map((name, i) => [i, name.slice(0, 10)]).filter(([i]) => i % every === 0);
  const text = (content, attributes) => svg("text", { class: "mark", "text-anchor": "middle", ...attributes }, content);
  return svg(
    "svg",
    { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": `${yTitle}; ${xTitle}` },
    x.marks.flatMap(([mark, label]) => [svg("path", { class: "gridline", d: `M${x.at(mark)} ${TOP}V${bottom}` }), text(label, { x: x.at(mark), y: bottom + 16 })]),
    y.marks.flatMap(([mark, label]) => [
      svg("path", { class: "gridline", d: `M${LEFT} ${y.at(mark)}H${right}` }),
      text(label, { x: LEFT - 6, y: y.at(mark) + 3.5, "text-anchor": "end" }),
    ]),
    text(xTitle, { x: (LEFT + right) / 2, y: height - 6 }),
    text(yTitle, { transform: `translate(11 ${(TOP + bottom) / 2}) rotate(-90)` }),
    points.map((point) => {
      const [cx, cy] = [x.at(point.x), y.at(point.y)];
      const upright = `M${cx - 3} ${y.at(point.y - point.dy)}h6m-3 0V${y.at(point.y + point.dy)}m-3 0h6`;
      const level = point.dx ? `M${x.at(point.x - point.dx)} ${cy - 3}v6m0-3H${x.at(point.x + point.dx)}m0-3v6` : "";
      return svg(
        "g",
        { class: point.sound ? "mean" : "mean doubted" },
        svg("title", {}, point.name),
        svg("path", { d: upright + level }),
        svg("circle", { cx, cy, r: 3.5 }),
        !names && points.length <= 20 && text(point.name.slice(0, 10), { x: cx + 6, y: cy - 6, "text-anchor": "start" }),
      );
    }),
  );
}
