// The one chart of all three pages. Its data has these parts, whose places on the horizontal axis
// are epoch seconds if `isTime`, and else record numbers:
//
//   points      {start, end, count, least, most, expected, low, high, followsGap}, in order. One is a
//               reading, or sums up `count` of them. What is not known is NaN. One that `isSpan` sums up
//               an unknown number, has their `mean`, and is drawn across its whole time.
//               One that `isIdle` is of a stopped or settling unit: it is pale, and sets no scale.
//               `group`, `groupLow` and `groupHigh` are the median, least and most of its peers.
//               One that left the band has `outside`: {size, why}, for its farthest reading.
//   means       Optional points whose `mean` is drawn as a line, over a paler range of the readings.
//   changes     {type, name, summary, onset, at, end}, in order. `end` is null if nothing ended it.
//               One may have `easings`, each {summary, at}: the events that partly undid it.
//               A warning has a `forecast`: {from, level, earliest, likely, latest}.
//   limit       The value that the series should not reach, or null.
//   suppressed  {type, size, score, reason, at}: changes that were found and not published.
//   heldSpikes  {size, why, at}: far readings that were not reported.
//   faults      {from, to, fate, name}: what is known to have happened. Each was "caught" or "missed".
//   shades      {kind, from, to}, where the kind is "planned" or "warming". Or it is "stopped",
//               "settling" or "unjudged", and the shade says `why` it was not judged.
//   starts      The places at which the unit started.
//   modes       {at, mode}, in order: where it changed to another mode.
//   name, unit, and optionally `span` (the whole range) and `left` (the value scale's width).

import { HELD_MARK, START_MARK, drawView, middleOfPoint } from "./chart-drawing.js";
import { KEY_HELP, listenToKeys, listenToPointers } from "./chart-input.js";
import { html, isolated, svg } from "./dom.js";
import { clamp, count, digitsFor, measure, moment, period, suppressedText } from "./format.js";

const NEAR = 5; // Pixels within which the readout tells of a mark.
const AIM = 3; // Pixels by which a pointer may miss a reading outside the band.
const SHADE_WORDS = { planned: "in a planned window", warming: "warming up" };

export class ChartView {
  constructor(data, height) {
    this.data = { isTime: true, limit: null, changes: [], suppressed: [], heldSpikes: [], faults: [], shades: [], starts: [], modes: [], ...data };
    this.height = height;
    this.whole = this.range = data.span ?? spanOfChart(this.data);
    this.cursor = null;
    this.picture = svg("svg", { role: "img", "aria-label": `Chart of ${data.name}` });
    this.cursorLine = svg("path", { class: "cursor" });
    this.selection = svg("path", { class: "selection" });
    this.readout = html("p", { class: "readout", "aria-live": "polite" });
    this.surface = html("div", { class: "surface", tabindex: 0, role: "group", "aria-label": KEY_HELP }, this.picture);
    this.surface.style.setProperty("--height", `${height}px`);
    this.node = html("figure", { class: "chart" },
      this.surface, html("figcaption", {}, this.readout, this.buttons()));
    listenToKeys(this.surface, this);
    listenToPointers(this.surface, this);
    new ResizeObserver(() => this.surface.clientWidth !== this.width && this.draw()).observe(this.surface);
  }

  buttons() {
    const button = (text, label, onclick) =>
      html("button", { type: "button", "aria-label": label, title: label, onclick }, text);
    const hasChanges = this.data.changes.length > 1;
    return html("span", { class: "controls" },
      hasChanges && button("‹", "Previous event", () => this.goToChange(-1)),
      hasChanges && button("›", "Next event", () => this.goToChange(1)),
      button("+", "Zoom in", () => this.zoom(0.5)),
      button("−", "Zoom out", () => this.zoom(2)),
      button("All", "Show all", () => this.showAll()));
  }

  draw() {
    if (!(this.width = this.surface.clientWidth)) return;
    const { elements, frame } = drawView(this.data, this.range, this.width, this.height);
    this.frame = frame;
    this.picture.setAttribute("viewBox", `0 0 ${this.width} ${this.height}`);
    this.picture.replaceChildren(...elements, this.selection, this.cursorLine);
    this.read(frame.inView.includes(this.cursor) ? this.cursor : null);
  }

  /** Bring it into view, and give it the keys. */
  focus() {
    this.surface.focus({ preventScroll: true });
    this.node.scrollIntoView({ block: "nearest" });
    return this;
  }

  show(from, to) {
    const [first, last] = this.whole;
    const length = clamp(to - from, Math.min(this.data.isTime ? 0.01 : 4, last - first), last - first);
    const start = clamp((from + to - length) / 2, first, last - length);
    this.range = [start, start + length];
    this.shownChange = null;
    this.draw();
  }

  showAll() {
    this.show(...this.whole);
  }

  zoom(factor, around = this.cursor?.start ?? (this.range[0] + this.range[1]) / 2) {
    const change = this.shownChange;
    this.show(...this.range.map((edge) => around + (edge - around) * factor));
    if (this.range[0] <= change?.at && change.at <= this.range[1]) this.shownChange = change;
  }

  /** Keep two places on the axis under two fingers. */
  pin(one, other) {
    const perPixel = (one.at - other.at) / (one.x - other.x), { left, right } = this.frame;
    if (perPixel > 0 && perPixel < Infinity) {
      this.show(one.at + (left - one.x) * perPixel, one.at + (right - one.x) * perPixel);
    }
  }

  /** With some readings on each side. */
  showAround(from, to) {
    const { points } = this.data, margin = (to - from) / 3;
    const before = points[Math.max(points.findLastIndex((point) => point.start <= from) - 40, 0)];
    const after = points[points.findLastIndex((point) => point.start <= to) + 40] ?? points.at(-1);
    this.show(Math.min(from - margin, before?.start ?? from), Math.max(to + margin, after?.end ?? to));
  }

  showPlace(at) {
    this.cursor = this.nearest(this.data.points, at);
    this.showAround(at, at);
  }

  showChange(change) {
    this.cursor = this.nearest(this.data.points, change.at);
    // An ending that came much later would leave no single reading to be seen.
    const between = this.data.points.filter(({ start }) => change.at < start && start < change.end);
    const isNear = between.length < 200 && between.every((point) => point.count === 1);
    this.showAround(change.onset, Math.max(change.at, isNear ? change.end ?? change.at : change.at));
    this.shownChange = change;
  }

  /** From the event that is shown. Else forward from the view's start, or back from its end. */
  goToChange(step) {
    const { changes } = this.data, [from, to] = this.range;
    const change = this.shownChange ? changes[changes.indexOf(this.shownChange) + step]
      : step > 0 ? changes.find(({ at }) => at >= from) : changes.findLast(({ at }) => at <= to);
    if (change) this.showChange(change);
    else this.readout.replaceChildren(`There is no ${step > 0 ? "later" : "earlier"} event.`);
  }

  /** Move along the readings. The view follows the cursor past its edges. */
  stepCursor(step) {
    const { points } = this.data, [from, to] = this.range;
    if (!points.length) return;
    const own = this.cursor ?? this.nearest(points, step > 0 ? from : to);
    this.cursor = points[clamp(points.indexOf(own) + (this.cursor || !isFinite(step) ? step : 0), 0, points.length - 1)];
    const at = middleOfPoint(this.cursor);
    if (at < from || at > to) this.show(at - (to - from) / 2, at + (to - from) / 2);
    else this.read(this.cursor);
  }

  /** Where points are too dense to aim at, the one that is farthest outside the band is meant. */
  pointAt(x) {
    const { inView, at } = this.frame, [from, to] = [at(x - AIM), at(x + AIM)];
    const outside = inView.filter((point) => point.outside && point.start <= to && point.end >= from);
    this.read(outside.sort((a, b) => b.outside.size - a.outside.size)[0] ?? this.nearest(inView, at(x)));
  }

  select(first, last) {
    const { top, bottom } = this.frame;
    this.selection.setAttribute("d", `M${first} ${top}H${last}V${bottom}H${first}z`);
  }

  nearest(points, at) {
    const distance = (point) => Math.max(point.start - at, at - point.end, 0);
    return points.reduce((best, point) => (distance(point) < distance(best) ? point : best), points[0]) ?? null;
  }

  /** Put the cursor on a point, and say what is there. With none, say what the view covers. */
  read(point) {
    this.cursor = point;
    const { x, top, bottom } = this.frame;
    this.cursorLine.setAttribute("d", point ? `M${x(middleOfPoint(point))} ${top}V${bottom}` : "");
    const parts = point ? describePoint(point, this.data, this.frame) : describeView(this.data, this.range);
    this.readout.replaceChildren(isolated(parts.filter(Boolean).join(" · ")));
  }
}

function spanOfChart({ points, changes }) {
  const places = [points[0]?.start, points.at(-1)?.end, ...changes.flatMap(({ onset, at, forecast }) => [onset, at, forecast?.latest])];
  const known = places.filter(Number.isFinite).sort((a, b) => a - b), first = known[0] ?? 0;
  return [first, known.at(-1) > first ? known.at(-1) : first + 1];
}

function describeView({ isTime, unit }, [from, to]) {
  const range = isTime ? period(from, to) : `records ${count(from)} to ${count(to)}, as its clock does not run forward`;
  return [range, unit];
}

function describePoint(point, data, { from, to, x, least, most }) {
  const digits = digitsFor(Math.max(-least, most), (most - least) / 30);
  const range = (...ends) => [...new Set(ends.map((value) => measure(value, digits)))].join(" to ");
  // `x` puts all that is out of view at the edges, where it would seem near.
  const isNear = (at) => at !== null && from <= at && at <= to && x(point.start) - NEAR <= x(at) && x(at) <= x(point.end) + NEAR;
  const shade = data.shades.find((each) => each.from <= point.start && point.start < each.to);
  const fault = data.faults.find((each) => (each.from <= point.end && point.start <= each.to) || isNear(each.from));
  const mode = data.modes.findLast(({ at }) => at <= point.end || isNear(at));
  const distanceTo = ({ at, onset }) => Math.min(...[at, onset].map((place) => Math.abs(place - middleOfPoint(point))));
  const changes = data.changes.filter(({ at, onset }) => isNear(at) || isNear(onset)).sort((a, b) => distanceTo(a) - distanceTo(b));
  const ended = data.changes.find(({ end }) => isNear(end)), suppressed = data.suppressed.find(({ at }) => isNear(at));
  return [
    data.isTime ? (point.isSpan ? period(point.start, point.end) : moment(point.start)) : `record ${count(point.start)}`,
    Number.isFinite(point.least) && `${point.count > 1 ? `${count(point.count)} readings, ` : ""}${range(point.least, point.most)}`,
    point.isSpan && `mean ${measure(point.mean, digits)}`,
    Number.isFinite(point.expected) && `expected ${measure(point.expected, digits)}`
      + (Number.isFinite(point.low) ? ` (${range(point.low, point.high)})` : ""),
    Number.isFinite(point.group) && `its group ${measure(point.group, digits)} (${range(point.groupLow, point.groupHigh)})`,
    shade && (SHADE_WORDS[shade.kind] ?? `not judged: ${shade.why}`),
    data.starts.some(isNear) && "the unit started",
    mode && `${isNear(mode.at) ? "changed to" : "in"} mode ${mode.mode}`,
    point.outside && `${point.count > 1 ? "one is " : ""}outside the band, ${point.outside.why}`,
    fault && `known fault, ${fault.fate}: ${fault.name}`,
    changes[0]?.summary,
    !changes.length && ended && `the ${ended.type} ended`,
    !changes.length && suppressed && suppressedText(suppressed),
  ];
}

/** What the chart's lines mean. With no `bandWords`, it has no band. `extras` are further `keys`. */
export function chartLegend(bandWords, extras = []) {
  const box = "M0 2h16v10H0z", line = "M0 7h16";
  const keys = {
    readings: [line, "readings"], expected: [line, "expected"], band: [box, bandWords],
    onset: ["M8 0v14", "onset"], ending: ["M8 0v14", "ending"],
    suppressed: ["M5 7a3 3 0 1 0 6 0a3 3 0 1 0-6 0", "not published"],
    held: [`M8 7${HELD_MARK}`, "spike not reported"], "fault caught": [box, "caught fault"], "fault missed": [box, "missed fault"],
    planned: [box, "planned window"], warming: [box, "warm-up"],
    group: [`${box}${line}`, "its group: median, and least to most"],
    "limit-line": [line, "limit"], forecast: [line, "forecast of its peaks"],
    start: [`M5 12${START_MARK}`, "start"], mode: ["M8 0v14", "change of mode"],
    stopped: [box, "stopped"], settling: [box, "settling"], unjudged: [box, "not judged: a new load, or too few peers"],
  };
  const kinds = ["readings", ...(bandWords ? ["expected", "band"] : []), "onset", "ending", ...extras];
  return html("ul", { class: "legend chart" }, kinds.map((kind) =>
    html("li", {}, svg("svg", { viewBox: "0 0 16 14", "aria-hidden": true }, svg("path", { class: kind, d: keys[kind][0] })), keys[kind][1])));
}
