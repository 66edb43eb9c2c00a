// The table of test points, its plot and its files.

import { explanation, get } from "./api.js";
import { button, choice, note } from "./dialogs.js";
import { card, html, redraw, setText, table } from "./dom.js";
import { downloader } from "./download.js";
import { takePoint } from "./experiment.js";
import { clock, duration, flagsText, rounded, secondsOf, unitText } from "./format.js";
import { badge } from "./reading.js";
import { scatter } from "./scatter.js";
import { t } from "./words.js";

const NUMBER = /^([-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[-+]?\d+)?)\s*(\D*)$/i;

function verdict({ steady, moving }) {
  if (steady) return badge("good", t("steady"));
  const ways = { ramp: t("drifts"), step: t("steps"), jump: t("jumps"), wander: t("wanders") };
  const reasons = Object.entries(moving).map(([name, way]) => `${name} ${ways[way]}`);
  if (!reasons.length) return badge("uncertain", t("too few readings to tell"));
  const why = reasons[0] + (reasons.length > 1 ? `, +${reasons.length - 1}` : "");
  return [badge("uncertain", t("not steady")), html("span", { class: "note", title: reasons.join(", ") }, why)];
}

function cell({ value, expanded, quality, flags, u_random: random, u_systematic: systematic }) {
  if (quality === "bad") return html("span", { title: flagsText(flags) }, badge("bad", "—"));
  const [shown, spread] = rounded(value, expanded);
  return html(
    "span",
    { title: flagsText(flags) },
    quality === "uncertain" && badge(quality, ""),
    html("span", { class: "value" }, shown),
    expanded > 0 && ` ± ${spread}`,
    html("span", { class: "note" }, `${rounded(0, random)[1]} | ${rounded(0, systematic)[1]}`),
  );
}

/** A select that keeps its choice when its options change. */
function selector(label, onchange) {
  const select = choice([], null, { class: "control", onchange });
  return {
    select,
    node: html("label", {}, label, select),
    offer(options, otherwise) {
      const chosen = [select.dataset.touched ? select.value : null, otherwise].find((each) => options.some(([value]) => value === each));
      redraw(select, options.map(([value, text]) => html("option", { value }, text)));
      select.value = chosen ?? options[0]?.[0];
    },
  };
}

export function pointsCard(rig, book) {
  let [found, request, timer, newest] = [null, 0, null, null];
  const touched = (then) => (event) => ((event.target.dataset.touched = "yes"), then());
  const experiment = selector(t("Experiment"), touched(() => ((minus.select.value = ""), load())));
  const minus = selector(t("Less"), touched(load));
  const [across, up] = [selector(t("against"), touched(plot)), selector(t("Plot"), touched(plot))];
  const [rows, drawing, problem] = [html("div", { class: "scroll" }), html("div", { class: "scatter" }), html("p", { class: "problem" })];
  const query = () => [["experiment", experiment.select.value], ["minus", minus.select.value]];
  const axes = () => [...query(), ["x", across.select.value], ["y", up.select.value]];
  const tables = [["CSV", "csv"], ["Excel", "xlsx"], ["LaTeX", "latex"]].map(([text, kind]) => downloader(text, kind, query, problem));
  const wholes = [[t("Report"), "report"], [t("Pack"), "pack"]].map(([text, kind]) => downloader(text, kind, query, problem));
  const figure = html("div", {}, html("div", { class: "tools" }, up.node, across.node, downloader("PDF", "plot", axes, problem)), drawing);
  const node = card(
    "points",
    t("Test points"),
    html("div", { class: "tools" }, experiment.node, minus.node),
    rows,
    html("div", { class: "tools files" }, html("span", { class: "note" }, t("Download")), tables, wholes),
    problem,
    figure,
  );
  node.hidden = true;
  const labelsOf = (points) => [...new Set(points.flatMap(({ labels }) => Object.keys(labels)))];
  const labelOf = (point, key) => (Object.hasOwn(point.labels, key) ? point.labels[key] : "");
  const title = (name) => [minus.select.value && "Δ", name, unitText(found.units[name]) && `[${unitText(found.units[name])}]`].filter(Boolean).join(" ");

  function plot() {
    if (!found?.points.length) return;
    const [x, y] = [across.select.value, up.select.value];
    const measured = Object.hasOwn(found.units, x);
    const texts = found.points.map((point) => (x ? labelOf(point, x) : point.name));
    const numbers = texts.filter(Boolean).map((text) => NUMBER.exec(text));
    const numeric = x && numbers.every((each) => each && each[2] === numbers[0][2]);
    const names = measured || numeric ? null : [...new Set(texts)];
    const points = found.points.flatMap((point, i) => {
      const [mean, other] = [point.values[y], measured ? point.values[x] : { quality: "good", expanded: 0 }];
      const at = measured ? other.value : names ? names.indexOf(texts[i]) : parseFloat(texts[i].replace(",", "."));
      const sound = point.steady && mean.quality === "good" && other.quality === "good";
      return mean.value !== null && Number.isFinite(at) ? [{ name: point.name, x: at, dx: other.expanded, y: mean.value, dy: mean.expanded, sound }] : [];
    });
    const xTitle = measured ? title(x) : (x || t("Point")) + (numeric && numbers[0]?.[2] ? ` [${numbers[0][2]}]` : "");
    const size = [Math.max(drawing.clientWidth, 280), 270];
    redraw(drawing, points.length ? scatter(points, size, [xTitle, title(y)], names) : note(t("No point has this value.")));
  }

  function show() {
    const { points, waiting, earlier, headline, units } = found;
    const labels = labelsOf(points);
    const lines = points.map((point) => {
      const [from, to] = [point.from, point.to].map(secondsOf);
      const name = rig.writable ? button(point.name, () => takePoint(book, { corrects: point }), "link") : point.name;
      const when = html("span", { class: "note", "data-id": point.id }, `${clock(from)} · ${duration(to - from)}`);
      return [[name, when], ...labels.map((key) => html("span", { class: "tag" }, labelOf(point, key))), ...headline.map((each) => cell(point.values[each])), verdict(point)];
    });
    const heads = [t("Point"), ...labels.map((key) => `${key} `), ...headline.map((name) => `${title(name).replace(/\./g, ".\u200b")}>`), t("Verdict")];
    const pending = waiting.slice(0, 3).map(({ name, left }) => {
      const text = left > 0 ? t("Taking {name}: {left} s to go.", { name, left: Math.ceil(left) }) : t("Working out {name}…", { name });
      return html("p", { class: "taking", role: "status" }, text);
    });
    const key = note(t("Under each mean are its random | systematic standard uncertainties."));
    const cut = earlier > 0 && note(t("The first {count} points are not shown. The downloads have them all.", { count: earlier }));
    redraw(rows, cut, points.length > 0 && [table(heads, lines), key], pending, !points.length && !waiting.length && note(t("No points yet.")));
    if (!minus.select.value) minus.offer([["", t("nothing")], ...points.map(({ name }) => [name, name])], "");
    const values = Object.keys(units).map((name) => [name, name]);
    up.offer(values, headline[0]);
    across.offer([["", t("their order")], ...labels.map((key) => [key, key]), ...values], labels[0] ?? "");
    figure.hidden = !points.length;
    minus.node.hidden = points.length < 2 && !minus.select.value;
    for (const each of tables) each.hidden = !points.length;
    for (const each of wholes) each.hidden = !experiment.select.value;
    plot();
  }

  async function load() {
    clearTimeout(timer);
    const own = ++request;
    const answer = await get(`panel/points?${new URLSearchParams(query())}`, { patience: 80 }).catch((error) => error);
    if (own !== request) return;
    if (answer instanceof Error) {
      if (answer.body?.field === "minus") minus.select.value = "";
      setText(problem, explanation(answer));
      timer = setTimeout(load, 2000);
      return;
    }
    found = answer;
    setText(problem, "");
    show();
    if (found.waiting.length) timer = setTimeout(load, 1000);
  }

  book.listen(({ experiments, entries }) => {
    const point = entries.findLast(({ kind }) => kind === "point");
    node.hidden = !experiments.length && !point;
    if (node.hidden) return;
    // It follows what was done last: a new experiment, or a point outside any.
    const last = experiments.at(-1);
    const current = last && !(point && last.stop && point.time >= last.stop) ? last.name : "";
    if (current !== newest) [newest, experiment.select.dataset.touched, minus.select.value] = [current, "", ""];
    experiment.offer([...experiments.toReversed().map(({ name }) => [name, name]), ["", t("outside any")]], current);
    load();
  });
  const observer = new ResizeObserver(plot);
  observer.observe(node);
  return { node, close: () => (++request, clearTimeout(timer), observer.disconnect()) };
}
