// An event's mark and its picture, drawn from the event alone.

import { html, svg } from "./dom.js";
import { KINDS } from "./kinds.js";

const WIDTH = 240, HEIGHT = 96, MARGIN = 8;
const seconds = (timestamp) => Date.parse(timestamp) / 1000;

export function badge({ type, direction, ends }) {
  const outline = (KINDS[type] ?? KINDS.jump).outline;
  const word = ["stuck", "silent"].includes(type) ? (ends ? " ends" : "") : ` ${direction}`;
  return html("span", { class: `type ${type}` },
    svg("svg", { viewBox: "-8 -8 16 16", "aria-hidden": true }, svg("path", { d: `M0 0${outline}` })),
    type + word);
}

/** The first and the last second worth drawing. Far more of the past would squeeze the change. */
export function spanOf(event) {
  const alarm = seconds(event.timestamp), onset = seconds(event.onset_timestamp ?? event.timestamp);
  const times = (event.sketch ?? []).map(([time]) => time), last = Math.max(alarm, ...times);
  const past = Math.min(onset - 3 * (last - onset), times.at(-20) ?? times[0] ?? onset - 1);
  const from = Math.min(Math.max(past, times[0] ?? past), onset - (last - onset) / 2);
  return [from, Math.max(last, onset + (onset - from) / (times.length ? 8 : 1))];
}

export function picture(event, [from, to] = spanOf(event), width = WIDTH, height = HEIGHT) {
  const alarm = seconds(event.timestamp), onset = seconds(event.onset_timestamp ?? event.timestamp);
  const sketch = event.sketch ?? [], first = sketch.findLastIndex(([time]) => time <= from);
  const points = sketch.slice(Math.max(first, 0));
  const at = (line, time) => [time, line.level + (time - onset) * line.slope];
  const end = Math.min(to, spanOf(event)[1]);
  // A counter is sketched by its rate, and its lines, which are counts, do not belong beside that.
  const levels = points.map(([, value]) => value), [least, most] = [Math.min(...levels), Math.max(...levels)];
  const fits = (line) => !points.length || Math.abs(line.level - (least + most) / 2) <= 3 * (most - least) + 3 * event.noise;
  const hasLines = ["jump", "kink"].includes(event.type) && event.before && fits(event.before);
  const before = hasLines ? [at(event.before, from), at(event.before, onset)] : [];
  const after = hasLines && event.after ? [at(event.after, onset), at(event.after, end)] : [];
  const band = hasLines ? 2 * event.noise : 0;
  const values = [...levels, ...[...before, ...after].flatMap(([, value]) => [value - band, value + band])];
  const low = Math.min(...values), range = Math.max(...values) - low;
  if (!Number.isFinite(range) || !(to > from)) return null;
  const x = (time) => ((time - from) / (to - from)) * width;
  const y = (value) => height - MARGIN - (height - 2 * MARGIN) * (range ? (value - low) / range : 0.5);
  const text = (pairs, shift = 0) => pairs.map(([time, value]) => `${x(time)},${y(value + shift)}`).join(" ");
  const stroke = (kind, pairs) => svg("polyline", { class: kind, points: text(pairs) });
  const upright = (kind, time) => svg("polyline", { class: kind, points: `${x(time)},0 ${x(time)},${height}` });
  const fit = (kind, pairs) => pairs.length ? svg("g", { class: kind },
    svg("polygon", { points: `${text(pairs, band)} ${text(pairs.toReversed(), -band)}` }),
    stroke("fit", pairs)) : null;
  const label = event.summary || `A ${event.type} ${event.direction}`;
  return svg("svg", { class: `picture ${event.type}`, viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": label },
    event.onset_index === null ? null : upright("onset", onset),
    fit("before", before), fit("after", after), stroke("sketch", points), upright("alarm", alarm),
    svg("path", { class: "flag", d: `M${x(alarm) - 4} 0h8l-4 6z` }));
}
