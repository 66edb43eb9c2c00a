// Draws traces against time: each a line in its band and its extremes, marked where it was uncertain or bad.

import { drawAxes, timeLabel, timeMarks, valueMarks } from "./axes.js";
import { html } from "./dom.js";

// Around the plot, in CSS pixels. The left is as wide as its labels.
const [TOP, RIGHT, BOTTOM] = [6, 10, 24];

const token = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();

function paddedRange(traces) {
  const points = traces.flatMap((trace) => trace.points.filter((point) => point.value !== null));
  if (!points.length) return [0, 1];
  const low = Math.min(...points.map((point) => Math.min(point.value - point.expanded, point.low ?? Infinity)));
  const high = Math.max(...points.map((point) => Math.max(point.value + point.expanded, point.high ?? -Infinity)));
  const margin = 0.12 * (high - low) || 0.01 * Math.abs(high) || 1;
  return [low - margin, high + 1.8 * margin]; // with room for the names of points
}

function hatch(ctx, left, top, width, height, gap) {
  ctx.save();
  ctx.beginPath();
  ctx.rect(left, top, width, height);
  ctx.clip();
  ctx.beginPath();
  for (let x = Math.floor((left - height) / gap) * gap; x < left + width; x += gap) {
    ctx.moveTo(x, top + height);
    ctx.lineTo(x + height, top);
  }
  ctx.stroke();
  ctx.restore();
}

/** A point between two gaps, which no line would show, gets a dot. */
function drawTrace({ ctx, bbox }, [x, y], trace, colour, colours) {
  const pixel = devicePixelRatio;
  const runs = [[]];
  for (const point of trace.points) {
    if (point.value !== null) runs.at(-1).push(point);
    else if (runs.at(-1).length) runs.push([]);
  }
  const path = (...edges) => {
    ctx.beginPath();
    for (const [run, edge] of edges) for (const point of run) ctx.lineTo(x(point.time), y(edge(point)));
  };
  Object.assign(ctx, { fillStyle: colour, strokeStyle: colour, lineJoin: "round" });
  for (const run of runs) {
    const back = run.toReversed();
    ctx.globalAlpha = colours.band;
    path([run, (point) => point.value + point.expanded], [back, (point) => point.value - point.expanded]);
    ctx.fill();
    const [{ time, value, expanded } = {}] = run;
    if (run.length === 1) ctx.fillRect(x(time) - pixel, y(value + expanded), 2 * pixel, y(value - expanded) - y(value + expanded));
    // Outlined too, so that a spike of one scan has a width.
    Object.assign(ctx, { globalAlpha: 0.55, lineWidth: pixel });
    path([run, (point) => point.high ?? point.value], [back, (point) => point.low ?? point.value]);
    ctx.fill();
    ctx.stroke();
    Object.assign(ctx, { globalAlpha: 1, lineWidth: 1.5 * pixel });
    path([run, (point) => point.value]);
    ctx.stroke();
    if (run.length === 1) ctx.fillRect(x(time) - 1.5 * pixel, y(value) - 1.5 * pixel, 3 * pixel, 3 * pixel);
  }

  const width = (from, to) => Math.max(x(to) - x(from), 2 * pixel);
  ctx.fillStyle = colours.uncertain;
  for (const [from, to] of trace.stretches("uncertain")) {
    ctx.fillRect(x(from), bbox.top + bbox.height - 4 * pixel, width(from, to), 4 * pixel);
  }
  Object.assign(ctx, { strokeStyle: colours.bad, lineWidth: pixel, globalAlpha: 0.5 });
  for (const [from, to] of trace.stretches("bad")) hatch(ctx, x(from), bbox.top, width(from, to), bbox.height, 7 * pixel);
}

/** A point of the logbook is a shaded time with its name, and any other entry a line with a flag. */
function drawMarks({ ctx, bbox: { top, height } }, x, marks, colours) {
  const pixel = devicePixelRatio;
  Object.assign(ctx, { font: `${10 * pixel}px ${colours.font}`, textAlign: "center", textBaseline: "top", lineWidth: pixel });
  for (const { kind, name, from, to } of marks) {
    ctx.fillStyle = ctx.strokeStyle = { point: colours.good, alarm: colours.bad }[kind] ?? colours.muted;
    const [left, width] = [x(from), Math.max(x(to) - x(from), 2 * pixel)];
    if (kind === "point") {
      ctx.globalAlpha = 0.16;
      ctx.fillRect(left, top, width, height);
      ctx.globalAlpha = 1;
      if (ctx.measureText(name).width < width + 4 * pixel) ctx.fillText(name, left + width / 2, top + pixel);
    } else {
      ctx.setLineDash([3 * pixel, 3 * pixel]);
      ctx.stroke(new Path2D(`M${left} ${top}v${height}`));
      ctx.setLineDash([]);
      ctx.fill(new Path2D(`M${left} ${top}l${7 * pixel} ${3.5 * pixel}l${-7 * pixel} ${3.5 * pixel}z`));
    }
  }
}

/** The cursor, and a stretch that is dragged out with a mouse or a finger. Gives what to call when the times have moved. */
function follow(area, shown, onCursor, onSelect) {
  const [cursor, stretch] = ["cursor", "stretch"].map((name) => area.appendChild(html("div", { class: `plot-${name}`, hidden: "" })));
  let at = null; // the pointer, in pixels from the left
  let start = null;
  const place = ({ clientX }) => Math.min(Math.max(clientX - area.getBoundingClientRect().left, 0), area.clientWidth);
  const scale = () => (shown()[1] - shown()[0]) / area.clientWidth;
  const timeAt = (x) => shown()[0] + x * scale();

  function move(x) {
    at = x;
    cursor.hidden = at === null;
    stretch.hidden = at === null || !start;
    if (at !== null) cursor.style.left = `${Math.round(at)}px`;
    if (!stretch.hidden) {
      const from = Math.max((start.time - shown()[0]) / scale(), 0);
      Object.assign(stretch.style, { left: `${Math.min(from, at)}px`, width: `${Math.abs(at - from)}px` });
    }
    onCursor(at === null ? undefined : timeAt(at), 6 * scale());
  }

  area.addEventListener("pointerdown", (event) => {
    if (event.button) return;
    start = { x: place(event), time: timeAt(place(event)) };
    area.setPointerCapture(event.pointerId);
    move(place(event));
  });
  area.addEventListener("pointermove", (event) => move(place(event)));
  // A finger leaves as it lifts, and what it tapped stays to be read.
  area.addEventListener("pointerleave", (event) => event.pointerType === "touch" || move(null));
  area.addEventListener("mouseleave", () => move(null));
  area.addEventListener("pointercancel", () => ((start = null), move(null)));
  area.addEventListener("pointerup", (event) => {
    const ends = start && Math.abs(place(event) - start.x) > 8 && [start.time, timeAt(place(event))];
    start = null;
    move(ends ? null : place(event));
    if (ends) onSelect(Math.min(...ends), Math.max(...ends));
  });
  return () => at === null || move(at);
}

/** `onCursor` gets the time under the pointer, or undefined, and the time of a few pixels. */
export function chart(node, traces, { marks, onCursor, onSelect }) {
  const colours = Object.fromEntries(["uncertain", "bad", "good", "muted", "grid", "font"].map((name) => [name, token(name)]));
  colours.band = traces.length > 1 ? 0.13 : 0.22;
  const lines = traces.map((_, i) => token(`line-${i}`));
  const [canvas, area] = [html("canvas"), html("div", { class: "plot-area" })];
  const ctx = canvas.getContext("2d");
  const { span } = traces[0];
  let end = Date.now() / 1000;
  let longest = 6; // label. It only ever grows, so that the plot does not shake
  node.append(canvas, area);
  const refresh = follow(area, () => [end - span, end], onCursor, onSelect);

  function paint() {
    const pixel = devicePixelRatio;
    const outer = { width: Math.max(node.clientWidth, 120), height: Math.max(node.clientHeight, 60) };
    const [low, high] = paddedRange(traces);
    const height = outer.height - TOP - BOTTOM;
    const anyValue = traces.some((trace) => trace.points.some((point) => point.value !== null));
    const values = valueMarks(low, high, height).map(([value, label]) => [value, anyValue ? label : ""]);
    longest = Math.max(longest, ...values.map(([, label]) => label.length));
    const left = 14 + 7 * longest;
    const box = { left, top: TOP, width: Math.max(outer.width - left - RIGHT, 1), height };
    for (const [key, length] of Object.entries(box)) area.style[key] = `${length}px`;
    for (const [key, length] of Object.entries(outer)) {
      canvas.style[key] = `${length}px`;
      if (canvas[key] !== Math.round(length * pixel)) canvas[key] = Math.round(length * pixel);
    }

    const bbox = Object.fromEntries(Object.entries(box).map(([key, length]) => [key, length * pixel]));
    const x = (time) => bbox.left + bbox.width * (1 - (end - time) / span);
    const y = (value) => bbox.top + (bbox.height * (high - value)) / (high - low);
    const [moments, step] = timeMarks(end - span, end, box.width);
    const across = moments.map((time) => [x(time), timeLabel(time, step)]);
    ctx.clearRect(0, 0, canvas.width, canvas.height);
    drawAxes({ ctx, bbox }, across, values.map(([value, label]) => [y(value), label]), colours);
    ctx.save();
    ctx.beginPath();
    ctx.rect(bbox.left, bbox.top, bbox.width, bbox.height);
    ctx.clip();
    drawMarks({ ctx, bbox }, x, marks(), colours);
    traces.forEach((trace, i) => drawTrace({ ctx, bbox }, [x, y], trace, lines[i], colours));
    ctx.restore();
    refresh();
  }

  const observer = new ResizeObserver(paint);
  observer.observe(node);

  return {
    draw(now) {
      end = now;
      paint();
    },
    close() {
      observer.disconnect();
      canvas.remove();
      area.remove();
    },
  };
}
