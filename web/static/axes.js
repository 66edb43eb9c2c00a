// The grid and the labels of a plot against time. Times are marked at round moments of the browser's own zone.

import { clock, date, niceAbove, tick } from "./format.js";
import { decimal } from "./words.js";

const [MINUTE, HOUR, DAY, MONTH] = [60, 3600, 86400, 30 * 86400];
const times = (unit, multiples) => multiples.map((multiple) => multiple * unit);
const STEPS = [
  ...[0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 30],
  ...times(MINUTE, [1, 2, 5, 10, 15, 30]),
  ...times(HOUR, [1, 2, 3, 4, 6, 8, 12]),
  ...times(DAY, [1, 2, 3, 5, 7, 14]),
  ...times(MONTH, [1, 2, 3, 4, 6, 12, 24, 60, 120, 240]),
];
// The least room for each label, in CSS pixels.
const [ACROSS, UP] = [72, 26];

/** Counted, as adding a step that is too small for its number would never end. */
function multiples(low, high, step) {
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, i) => (first + i) * step + 0);
}

/** `[marks, step]` for an axis of this many pixels. Hours and longer go by the calendar, so summer time moves none. */
export function timeMarks(from, to, pixels) {
  const step = STEPS.find((each) => each >= ((to - from) * ACROSS) / pixels) ?? STEPS.at(-1);
  const offset = (seconds) => 60 * new Date(1000 * seconds).getTimezoneOffset();
  if (step < HOUR) return [multiples(from - offset(to), to - offset(to), step).map((local) => local + offset(to)), step];
  const month = (seconds) => 12 * new Date(1000 * seconds).getFullYear() + new Date(1000 * seconds).getMonth();
  const dates =
    step < MONTH
      ? multiples(from - offset(from), to - offset(to), step).map((local) => new Date(1970, 0, 1, local / HOUR))
      : multiples(month(from), month(to), step / MONTH).map((months) => new Date(1970, months - 12 * 1970));
  return [[...new Set(dates.map((at) => at / 1000))].filter((mark) => from <= mark && mark <= to), step];
}

export function timeLabel(seconds, step) {
  const time = clock(seconds);
  if (step >= MONTH) return date(seconds);
  if (step < 1) return decimal(((((Math.round(100 * seconds) % 6000) + 6000) % 6000) / 100).toFixed(step < 0.1 ? 2 : 1)) + " s";
  return step >= DAY || (time === "00:00:00" && step >= MINUTE) ? date(seconds).slice(5) : time.slice(0, step < MINUTE ? 8 : 5);
}

/** Pairs of a value and its label, for an axis of this many pixels. */
export function valueMarks(low, high, pixels) {
  const least = Math.max(((high - low) * UP) / pixels, 1e-15 * Math.max(Math.abs(low), Math.abs(high)));
  const nice = niceAbove(least);
  const step = nice.toExponential(0).startsWith("5") && nice / 2 >= least ? nice / 2 : nice;
  return Number.isFinite(step) && step > 0 ? multiples(low, high, step).map((mark) => [mark, tick(mark, step)]) : [];
}

/** `across` and `up` are pairs of a place on the canvas and its label. */
export function drawAxes({ ctx, bbox: { left, top, width, height } }, across, up, colours) {
  const pixel = devicePixelRatio;
  const thin = Math.max(Math.round(pixel), 1);
  ctx.fillStyle = colours.grid;
  for (const [x] of across) ctx.fillRect(Math.round(x - thin / 2), top, thin, height);
  for (const [y] of up) ctx.fillRect(left, Math.round(y - thin / 2), width, thin);
  Object.assign(ctx, { fillStyle: colours.muted, font: `${11 * pixel}px ${colours.font}`, textAlign: "center", textBaseline: "top" });
  for (const [x, label] of across) {
    // The right edge would cut it short.
    if (x + ctx.measureText(label).width / 2 <= ctx.canvas.width) ctx.fillText(label, x, top + height + 6 * pixel);
  }
  Object.assign(ctx, { textAlign: "right", textBaseline: "middle" });
  for (const [y, label] of up) ctx.fillText(label, left - 8 * pixel, y);
}
