// Unpacks what report/details.py and report/points.py packed of one series.

export async function unpackDetails(text) {
  const bytes = Uint8Array.from(atob(text), (character) => character.charCodeAt(0));
  const inflated = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  return new Response(inflated).json();
}

/** The data for chart.js. */
export function chartData(name, { isTime, isRate, limit, points, changes, suppressed, warming, planned, unjudged = {}, starts = [], modes = [] }) {
  const shaded = (spans, kind, why) => spans.map(([from, to]) => ({ kind, why, from, to }));
  const shades = [
    ...shaded(planned, "planned"), ...shaded(warming, "warming"),
    ...Object.entries(unjudged).flatMap(([why, spans]) => shaded(spans, ["stopped", "settling"].includes(why) ? why : "unjudged", why)),
  ];
  return {
    name, isTime, limit, unit: isRate && "rate a second", points: unpackPoints(points), changes, suppressed, shades,
    starts, modes: modes.map(([at, mode]) => ({ at, mode })),
  };
}

function unpackPoints(columns) {
  const gaps = new Set(columns.gaps), idle = new Set(columns.idle);
  let ticks = 0;
  return columns.counts.map((count, i) => {
    ticks += columns.starts[i];
    const point = { start: ticks / 1000, end: (ticks + columns.lengths[i]) / 1000, count, followsGap: gaps.has(i), isIdle: idle.has(i) };
    for (const name of ["least", "most", "expected", "low", "high", "group", "groupLow", "groupHigh"]) {
      point[name] = (columns[name]?.[i] ?? NaN) * columns.unit;
    }
    return point;
  });
}
