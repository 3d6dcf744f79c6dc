// One view of a chart as SVG. chart.js describes the data.

import { recordTicks, timeTicks, valueRange, valueTicks } from "./axes.js";
import { kindOf } from "./badges.js";
import { svg } from "./dom.js";
import { clamp, measure, sum, suppressedText } from "./format.js";

const MARKS_ROW = 10, PLOT_TOP = 22, AXIS_HEIGHT = 20;
const DOTS_FROM = 7; // Pixels between readings, from which each gets a dot.
const LONE_BAND = 8; // The width in pixels of a band that is known for one reading only.
const LETTER_WIDTH = 6.6;
const LEAST_FAULT = 4; // The least width of a known fault, in pixels.
export const START_MARK = "v-8l6 4z", HELD_MARK = "m0-4l3.5 4l-3.5 4l-3.5-4z";

const outlineOf = (kind, d) => svg("path", { class: kind, d });
const textAt = (kind, x, y, text) => svg("text", { class: kind, x, y }, text);
export const middleOfPoint = (point) => (point.start + point.end) / 2;

/** Returns the elements, and the frame that they were placed in. */
export function drawView(data, [from, to], width, height) {
  const first = data.points.findIndex((point) => point.end >= from);
  const last = data.points.findLastIndex((point) => point.start <= to);
  const inView = first < 0 ? [] : data.points.slice(first, last + 1);
  const judged = inView.filter((point) => !point.isIdle);
  const forecasts = data.changes.map((change) => change.forecast).filter((each) => each && each.from <= to && each.latest >= from);
  const [least, most] = withLimit(valueRange(judged.length ? judged : inView), data.limit, forecasts.length > 0);
  const top = PLOT_TOP, bottom = height - AXIS_HEIGHT;
  const levels = valueTicks(least, most, Math.max((bottom - top) / 32, 4.5));
  const left = data.left ?? Math.max(40, 12 + LETTER_WIDTH * Math.max(...levels.map(([, text]) => text.length)));
  const right = width - 8;
  const frame = {
    from, to, left, right, top, bottom, least, most, inView,
    x: (at) => +(left + clamp((at - from) / (to - from), 0, 1) * (right - left)).toFixed(1),
    y: (value) => +(bottom - clamp((value - least) / (most - least), 0, 1) * (bottom - top)).toFixed(1),
    at: (x) => from + ((x - left) / (right - left)) * (to - from),
  };
  const runs = runsAmong(inView, (point) => !point.isIdle, frame);
  const idle = runsAmong(inView, (point) => point.isIdle && least <= point.least && point.most <= most, frame);
  const elements = [
    drawShades(data.shades, frame), drawFaults(data.faults, frame), drawAxes(levels, data.isTime, frame), drawGroup(runs, frame), drawBand(runs, frame),
    outlineOf("idle", areaOf(idle, "least", "most", frame)),
    data.means ? drawMeans(runs, data.means, frame) : drawReadings(runs, frame), drawCutOff(runs.flat(), frame),
    drawLimit(data.limit, forecasts, frame), drawStartsAndModes(data, frame),
    drawSuppressed(data.suppressed, frame), drawHeldSpikes(data.heldSpikes, frame), drawChanges(data.changes, frame),
  ];
  return { elements: elements.flat(), frame };
}

/** A limit that is far off would flatten the readings, so it sets the scale only where it is forecast. */
function withLimit([least, most], limit, isForecast) {
  const height = most - least, isNear = least - height <= limit && limit <= most + height;
  if (limit === null || !(isForecast || isNear)) return [least, most];
  const margin = (Math.max(most, limit) - Math.min(least, limit)) * 0.06;
  return [Math.min(least, limit - margin), Math.max(most, limit + margin)];
}

/** The limit, and for each warning a line to its likely time, in a fan from the earliest to the latest. */
function drawLimit(limit, forecasts, { from, to, least, most, left, right, x, y }) {
  if (limit === null || limit < least || limit > most) return [];
  // A ray's place at a time, which is kept within the view so that the ray is cut and not bent.
  const place = (forecast, arrival, time) => {
    const at = clamp(time, from, to), share = clamp((at - forecast.from) / (arrival - forecast.from || 1e-9), 0, 1);
    return `${x(at)} ${y(forecast.level + share * (limit - forecast.level))}`;
  };
  const ray = (forecast, arrival, until = arrival) => [forecast.from, arrival, until].map((time) => place(forecast, arrival, time));
  const isAtTop = y(limit) < (y(least) + y(most)) / 2;
  return [
    ...forecasts.flatMap((each) => [
      outlineOf("forecast-range", `M${[...ray(each, each.earliest, each.latest), ...ray(each, each.latest).reverse()].join("L")}z`),
      outlineOf("forecast", `M${ray(each, each.likely).join("L")}`),
    ]),
    outlineOf("limit-line", `M${left} ${y(limit)}H${right}`),
    textAt("limit-word", left + 4, y(limit) + (isAtTop ? 12 : -4), `limit ${measure(limit, 6)}`),
  ];
}

/** The wanted points as runs to draw. Each of the others breaks the line. */
function runsAmong(points, isWanted, frame) {
  const wanted = points.flatMap((point, i) =>
    (!isWanted(point) ? [] : i && !isWanted(points[i - 1]) ? [{ ...point, followsGap: true }] : [point]));
  return runsOf(mergedByPixel(wanted, frame));
}

/** Points that share a pixel become one, with their extremes. */
function mergedByPixel(points, { x }) {
  const groups = [];
  for (const point of points) {
    const pixel = Math.round(x(middleOfPoint(point)));
    if (groups.at(-1)?.pixel !== pixel) groups.push({ pixel, points: [] });
    groups.at(-1).points.push(point);
  }
  return groups.map(({ points: own }) => {
    const known = (name) => own.map((point) => point[name]).filter(Number.isFinite);
    const extreme = (name, pick) => (known(name).length ? pick(...known(name)) : NaN);
    const mean = (name) => sum(known(name)) / known(name).length;
    return {
      ...own[0], end: own.at(-1).end, count: sum(own.map((point) => point.count)),
      least: extreme("least", Math.min), most: extreme("most", Math.max),
      low: extreme("low", Math.min), high: extreme("high", Math.max),
      groupLow: extreme("groupLow", Math.min), groupHigh: extreme("groupHigh", Math.max),
      expected: mean("expected"), group: mean("group"),
    };
  });
}

/** Stretches with no gap in them. */
function runsOf(points) {
  const runs = [];
  for (const point of points) {
    if (point.followsGap || !runs.length) runs.push([]);
    runs.at(-1).push(point);
  }
  return runs;
}

const whereKnown = (runs, name) => runs.flatMap((run) =>
  runsOf(run.map((point, i) => ({ ...point, followsGap: !Number.isFinite(run[i - 1]?.[name]) }))
    .filter((point) => Number.isFinite(point[name]))));

const lineOf = (run, name, { x, y }) =>
  run.map((point) => `${x(middleOfPoint(point))} ${y(point[name])}`).join("L");

/** A span's two ends, as points of their own. */
const endsOf = (point) => (point.isSpan ? [{ ...point, end: point.start }, { ...point, start: point.end }] : [point]);

const areaOf = (runs, lower, upper, frame) => whereKnown(runs, lower).map((run) => run.flatMap(endsOf))
  .map((run) => `M${lineOf(run, upper, frame)}L${lineOf(run.toReversed(), lower, frame)}z`).join("");

function drawShades(shades, { from, to, x, top, bottom }) {
  return shades.filter((shade) => shade.to > from && shade.from < to).flatMap((shade) => {
    const [start, end] = [x(shade.from), x(shade.to)], hasRoom = end - start > 4 + LETTER_WIDTH * shade.why?.length;
    return [
      outlineOf(`shade ${shade.kind}`, `M${start} ${top}H${end}V${bottom}H${start}z`),
      ...(hasRoom ? [textAt("why middle", (start + end) / 2, bottom - 6, shade.why)] : []),
    ];
  });
}

function drawFaults(faults, { from, to, x, top, bottom }) {
  return faults.filter((fault) => fault.to >= from && fault.from <= to).flatMap((fault) => {
    const width = Math.max(x(fault.to) - x(fault.from), LEAST_FAULT), start = (x(fault.from) + x(fault.to) - width) / 2;
    // The bar shows it where the band covers the shade.
    return [
      outlineOf(`fault ${fault.fate}`, `M${start} ${top}h${width}V${bottom}H${start}z`),
      outlineOf(`fault-bar ${fault.fate}`, `M${start} ${bottom}h${width}v4H${start}z`),
    ];
  });
}

function drawGroup(runs, frame) {
  return [
    outlineOf("group-range", areaOf(runs, "groupLow", "groupHigh", frame)),
    outlineOf("group-median", whereKnown(runs, "group").map((run) => `M${lineOf(run, "group", frame)}`).join("")),
  ];
}

/** A mode's word stands beside its line, if there is room before the next. */
function drawStartsAndModes({ starts, modes }, { from, to, x, top, bottom }) {
  const isShown = (at) => from <= at && at <= to, shown = modes.filter(({ at }) => isShown(at));
  const hasRoom = ({ at, mode }, i) => x(shown[i + 1]?.at ?? to) - x(at) > 4 + LETTER_WIDTH * mode.length;
  return [
    outlineOf("start", starts.filter(isShown).map((at) => `M${x(at)} ${bottom}${START_MARK}`).join("")),
    outlineOf("mode", shown.map(({ at }) => `M${x(at)} ${top}V${bottom}`).join("")),
    ...shown.filter(hasRoom).map(({ at, mode }) => textAt("mode-word", x(at) + 3, top + 10, mode)),
  ];
}

function drawAxes(levels, isTime, { from, to, left, right, bottom, x, y }) {
  const ticks = (isTime ? timeTicks : recordTicks)(from, to, Math.max((right - left) / 64, 2.5));
  return [
    outlineOf("grid", levels.map(([value]) => `M${left} ${y(value)}H${right}`).join("")),
    outlineOf("axis", `M${left} ${bottom}H${right}${ticks.map(([at]) => `M${x(at)} ${bottom}v4`).join("")}`),
    ...levels.map(([value, text]) => textAt("level end", left - 6, y(value) + 4, text)),
    ...ticks.map(([at, text]) => textAt(`tick ${x(at) > right - 20 ? "end" : "middle"}`, x(at), bottom + 16, text)),
  ];
}

function drawBand(runs, frame) {
  const { x, y } = frame, lone = whereKnown(runs, "low").filter((run) => run.length === 1 && !run[0].isSpan).flat();
  const across = (point, name) => `M${x(middleOfPoint(point)) - LONE_BAND / 2} ${y(point[name])}h${LONE_BAND}`;
  const bars = lone.map((point) => `${across(point, "high")}V${y(point.low)}h${-LONE_BAND}z`);
  const expected = whereKnown(runs, "expected").map((run) => `M${lineOf(run, "expected", frame)}`);
  return [
    outlineOf("band", areaOf(runs, "low", "high", frame) + bars.join("")),
    outlineOf("expected", [...expected, ...lone.map((point) => across(point, "expected"))].join("")),
  ];
}

function drawMeans(runs, means, frame) {
  const inView = runsOf(means.filter((point) => frame.from <= middleOfPoint(point) && middleOfPoint(point) <= frame.to));
  return [
    outlineOf("range", areaOf(runs, "least", "most", frame)),
    outlineOf("readings means", inView.map((run) => `M${lineOf(run, "mean", frame)}h0`).join("")),
  ];
}

function drawReadings(runs, frame) {
  // A counter gives no rate at a reset, which is no gap.
  const known = runs.map((run) => run.filter((point) => Number.isFinite(point.least)));
  const { x, y } = frame, dots = [];
  for (const run of known) {
    run.forEach((point, i) => {
      const room = Math.min(...[run[i - 1], run[i + 1]].filter(Boolean)
        .map((other) => Math.abs(x(other.start) - x(point.start))));
      if (point.count === 1 && room >= DOTS_FROM) dots.push(`M${x(point.start)} ${y(point.least)}h0`);
    });
  }
  return [outlineOf("readings", areaOf(known, "least", "most", frame)), outlineOf("dots", dots.join(""))];
}

/** An arrow at each edge that readings pass, with the furthest one's value. */
function drawCutOff(points, { x, least, most, left, right, top, bottom }) {
  const sides = [
    [points.filter((point) => point.most > most), (point) => point.most, top, 1],
    [points.filter((point) => point.least < least), (point) => point.least, bottom, -1],
  ];
  return sides.filter(([beyond]) => beyond.length).flatMap(([beyond, valueOf, edge, inward]) => {
    const furthest = beyond.reduce((a, b) => (inward * valueOf(b) > inward * valueOf(a) ? b : a));
    const at = x(middleOfPoint(furthest)), isLeft = at > (left + right) / 2;
    const arrows = beyond.map((point) => `M${x(middleOfPoint(point))} ${edge}l4 ${7 * inward}h-8z`);
    return [
      outlineOf("cut-off", arrows.join("")),
      textAt(`cut-off ${isLeft ? "end" : ""}`, at + (isLeft ? -7 : 7), edge + 4 + 8 * inward, measure(valueOf(furthest), 4)),
    ];
  });
}

function drawSuppressed(suppressed, { from, to, x, bottom }) {
  return suppressed.filter(({ at }) => from <= at && at <= to).map((each) =>
    svg("circle", { class: "suppressed", cx: x(each.at), cy: bottom - 5, r: 3 },
      svg("title", {}, suppressedText(each))));
}

function drawHeldSpikes(spikes, { from, to, x, bottom }) {
  return outlineOf("held", spikes.filter(({ at }) => from <= at && at <= to).map(({ at }) => `M${x(at)} ${bottom - 5}${HELD_MARK}`).join(""));
}

/** A mark at each alarm, a line at its onset, and a bar from there to its ending. */
function drawChanges(changes, { from, to, x, left, right, top, bottom }) {
  const shown = changes.filter((each) => each.onset <= to && Math.max(each.at, each.end ?? from - 1) >= from);
  const isCrowded = shown.length > (right - left) / 40;
  return shown.map((change, index) => {
    const [onset, at] = [x(change.onset), x(change.at)], end = change.end === null ? null : x(change.end);
    const isMarked = from <= change.at && change.at <= to;
    const room = Math.min(x(shown[index + 1]?.onset ?? to), x(shown[index + 1]?.at ?? to)) - at;
    return svg("g", { class: `change ${kindOf(change.type).name} ${isCrowded ? "crowded" : ""}` },
      svg("title", {}, change.summary),
      end !== null && outlineOf("lasting", `M${onset} ${top}H${end}v4H${onset}z`),
      change.onset >= from && outlineOf("onset", `M${onset} ${top}V${bottom}`),
      end !== null && change.end <= to && outlineOf("ending", `M${end} ${top}V${bottom}`),
      (change.easings ?? []).filter((each) => from <= each.at && each.at <= to).map((each) =>
        svg("circle", { class: "easing", cx: x(each.at), cy: MARKS_ROW, r: 3 }, svg("title", {}, each.summary))),
      isMarked && outlineOf("mark", `M${at} ${MARKS_ROW}${kindOf(change.type).outline}`),
      isMarked && change.name && room > 18 + 7 * change.name.length && textAt("name", at + 10, MARKS_ROW + 4, change.name));
  });
}
