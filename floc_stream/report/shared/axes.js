// The ticks of a chart's axes, and the range of values that it shows.

import { count, digitsFor, iso, measure } from "./format.js";

const DAY = 86400, MONTH = 30.4 * DAY;
const TIME_STEPS = [1, 2, 5, 15, 30, 60, 120, 300, 900, 1800, 3600, 7200, 10800, 21600, 43200]
  .concat([1, 2, 4, 7, 14].map((days) => days * DAY));
const FARTHEST = 4; // Heights of the usual values. A few that lie beyond this are cut off.

function roundStep(least) {
  const unit = 10 ** Math.floor(Math.log10(least));
  return unit * [1, 2, 5, 10].find((times) => times * unit >= least * 0.999);
}

function multiples(from, to, step) {
  const first = Math.ceil(from / step), length = Math.floor(to / step) - first + 1;
  return Array.from({ length: Math.min(length, 50) }, (_, i) => (first + i) * step);
}

/** Each kind of tick is a list of places with their labels. */
export function valueTicks(least, most, room) {
  const step = roundStep((most - least) / room), digits = digitsFor(Math.max(-least, most), step);
  const isRound = step >= 1e4 && Math.max(-least, most) < 1000 * step && most < 1e15;
  const label = (value) => (isRound
    ? value.toLocaleString("en", { notation: "compact", maximumSignificantDigits: 4 })
    : measure(value, digits));
  return multiples(least, most, step).map((value) => [value, label(value)]);
}

export function recordTicks(from, to, room) {
  const step = roundStep(Math.max((to - from) / room, 1));
  return multiples(from, to, step).map((record) => [record, `#${count(record)}`]);
}

export function timeTicks(from, to, room) {
  const least = (to - from) / room;
  if (least > TIME_STEPS.at(-1)) return monthTicks(from, to, least / MONTH);
  const step = least < 0.5 ? roundStep(Math.max(least, 0.001)) : TIME_STEPS.find((s) => s >= least);
  const end = step >= 60 ? 16 : step >= 1 ? 19 : 23;
  return multiples(from, to, step).map((time) =>
    [time, time % DAY === 0 ? dayText(time) : iso(time).slice(11, end)]);
}

const dayText = (time) =>
  new Date(time * 1000).toLocaleDateString("en-GB", { day: "numeric", month: "short", timeZone: "UTC" });

function monthTicks(from, to, least) {
  const step = [1, 2, 3, 6].find((months) => months >= least) ?? 12 * roundStep(Math.max(least / 12, 1));
  const [first, last] = [from, to].map((time) => new Date(time * 1000))
    .map((date) => 12 * date.getUTCFullYear() + date.getUTCMonth());
  return multiples(first + 0.5, last, step).map((month) => {
    const time = new Date(0).setUTCFullYear(Math.floor(month / 12), month % 12) / 1000;
    return [time, iso(time).slice(0, step >= 12 ? 4 : 7)];
  });
}

/** The readings, and most of the band and of the peers' median, without a few wild values such as -9999. */
export function valueRange(points) {
  const sorted = (name) => points.map((point) => point[name]).filter(Number.isFinite).sort((a, b) => a - b);
  const [least, most, low, high, group] = ["least", "most", "low", "high", "group"].map(sorted);
  if (!least.length) return [0, 1];
  const few = Math.min(Math.max(2, Math.floor(least.length / 200)), Math.floor(least.length / 8));
  const wide = Math.floor(low.length / 10), odd = Math.floor(group.length / 50);
  const bottom = Math.min(least[few], low[wide] ?? Infinity, group[odd] ?? Infinity);
  const top = Math.max(most.at(-1 - few), high.at(-1 - wide) ?? -Infinity, group.at(-1 - odd) ?? -Infinity);
  const reach = FARTHEST * (top - bottom || Math.abs(top)) || Infinity;
  const from = Math.min(bottom, least.find((value) => value >= bottom - reach));
  const to = Math.max(top, most.findLast((value) => value <= top + reach));
  const size = Math.max(Math.abs(from), Math.abs(to));
  const margin = to - from > size * 1e-12 + 1e-290 ? (to - from) * 0.06 : size * 0.1 + 1e-9 || 1;
  return [from - margin, to + margin];
}
