// Unpacks what report/details.py and report/points.py packed of one series.

import { fateOf, faultName } from "./fault-list.js";

export async function unpackDetails(text) {
  const bytes = Uint8Array.from(atob(text), (character) => character.charCodeAt(0));
  const inflated = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  return new Response(inflated).json();
}

/** The data for chart.js. */
export function chartData(name, details, faults) {
  const { isTime, isRate, limit, points, outside, changes, suppressed, heldSpikes, warming, planned, unjudged = {}, starts = [], modes = [] } = details;
  const shaded = (spans, kind, why) => spans.map(([from, to]) => ({ kind, why, from, to }));
  const shades = [
    ...shaded(planned, "planned"), ...shaded(warming, "warming"),
    ...Object.entries(unjudged).flatMap(([why, spans]) => shaded(spans, ["stopped", "settling"].includes(why) ? why : "unjudged", why)),
  ];
  return {
    name, isTime, limit, unit: isRate && "rate a second", points: unpackPoints(points, outside), changes, suppressed, heldSpikes, shades,
    faults: isTime ? faults.map((each) => ({ from: each.start, to: each.end, fate: fateOf(each), name: faultName(each) })) : [],
    starts, modes: modes.map(([at, mode]) => ({ at, mode })),
  };
}

function unpackPoints(columns, outside) {
  const departures = new Map(outside.points.map(([point, size, text]) => [point, { size, why: outside.texts[text] }]));
  const gaps = new Set(columns.gaps), idle = new Set(columns.idle);
  let ticks = 0;
  return columns.counts.map((count, i) => {
    ticks += columns.starts[i];
    const point = { start: ticks / 1000, end: (ticks + columns.lengths[i]) / 1000, count, followsGap: gaps.has(i), isIdle: idle.has(i), outside: departures.get(i) };
    for (const name of ["least", "most", "expected", "low", "high", "group", "groupLow", "groupHigh"]) {
      point[name] = (columns[name]?.[i] ?? NaN) * columns.unit;
    }
    return point;
  });
}
