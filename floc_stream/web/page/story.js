// A series' events as the data of a chart. Each event carries a sketch of the readings before it.

import { secondsOf } from "./format.js";

export const NOISE_BAND = "expected ± 3.5 × noise";
const BAND_SIGMAS = 3.5;
const LONGEST_JOIN = 3; // Spacings of a sketch. Two sketches that lie further apart leave a gap.

const onsetOf = (event) => secondsOf(event.onset_timestamp ?? event.timestamp);
const lastTimeOf = (event) => event.sketch?.at(-1)?.[0] ?? secondsOf(event.timestamp);

export function changeName({ type, direction, ends }) {
  if (ends) return `${type} ended`;
  return ["stuck", "silent"].includes(type) ? type : `${type} ${direction}`;
}

/**
 * Each change with its ending. A spike that lasted is part of the jump or the kink that it became.
 * An ending whose beginning is not among the events stands alone.
 */
export function changesIn(events) {
  const timeOf = (event) => secondsOf(event.timestamp);
  const endingOf = (event) => events.find(({ ends }) => ends === event.id);
  const spikeOf = (change) => events.find(({ id }) => id === change.follows);
  // The spike itself may be missing, as an incident has room for only so many events.
  const endingOfSpike = (change) => events.find(({ ends }) => ends && ends === change.follows);
  const absorbed = events.flatMap((event) => [spikeOf(event), endingOfSpike(event), endingOf(event)]);
  return events.filter((event) => !absorbed.includes(event)).map((event) => {
    const ending = endingOf(event) ?? endingOfSpike(event), at = timeOf(event);
    return {
      type: event.type, name: changeName(event), summary: event.summary || event.key,
      onset: onsetOf(event), at, end: ending ? Math.max(onsetOf(ending), at) : null,
    };
  }).sort((a, b) => a.at - b.at);
}

export function storyOf(name, events) {
  const points = [];
  for (const event of events.toSorted((a, b) => lastTimeOf(a) - lastTimeOf(b))) {
    // An earlier event's sketch is the finer for the time that both cover.
    const own = sketchPoints(sketchOf(event), expectationOf(event, events));
    const last = points.at(-1)?.start ?? -Infinity, later = own.filter(({ start }) => start > last);
    const spacing = own[1]?.start - own[0]?.start;
    if (later.length) later[0].followsGap = later[0] === own[0] && !(own[0].start - last <= LONGEST_JOIN * spacing);
    points.push(...later);
  }
  const isRate = events.some((event) => event.is_rate);
  return { name, points, changes: changesIn(events), unit: isRate && "rate a second" };
}

/** The detector passes over a value that is stuck, so that one's sketch stops short. */
function sketchOf({ sketch = [], type, ends, timestamp }) {
  const isShort = type === "stuck" && !ends && sketch.at(-1)?.[0] < secondsOf(timestamp);
  return isShort ? [...sketch, [secondsOf(timestamp), sketch.at(-1)[1]]] : sketch;
}

/** `expect` gives the expected value at a time, with the band's edges. */
export function sketchPoints(sketch, expect) {
  return sketch.map(([time, value]) => ({ start: time, end: time, count: 1, least: value, most: value, ...expect(time) }));
}

/** The line that the event was measured against: for an ending, the one that it came back to. */
function expectationOf(event, events) {
  if (event.ends && event.type === "spike") { // Its own level is only that of one reading.
    return expectationOf(events.find(({ id }) => id === event.ends) ?? { timestamp: event.timestamp }, []);
  }
  const line = event.ends ? event.after : event.before, onset = onsetOf(event);
  if (!line || !Number.isFinite(event.noise)) return () => ({ expected: NaN, low: NaN, high: NaN });
  // A counter is sketched by its rate, which is the slope of its line.
  const values = (event.sketch ?? []).map(([, value]) => value);
  const distance = (level) => Math.min(...values.map((value) => Math.abs(value - level)));
  const isOfCounts = event.type === "kink" && event.is_rate && distance(line.slope) < distance(line.level);
  const [level, slope] = isOfCounts ? [line.slope, 0] : [line.level, line.slope ?? 0];
  return (time) => {
    const expected = level + slope * (time - onset), reach = BAND_SIGMAS * event.noise;
    return { expected, low: expected - reach, high: expected + reach };
  };
}

/** The range worth showing of these stories. Far more of the past would squeeze the change. */
export function spanOfStories(stories) {
  const changes = stories.flatMap((story) => story.changes), points = stories.flatMap((story) => story.points);
  const onset = Math.min(...changes.map((change) => change.onset));
  const last = Math.max(...changes.map(({ at, end }) => end ?? at), ...points.map(({ end }) => end));
  const earlier = stories.map((story) => story.points.filter(({ start }) => start < onset))
    .map((own) => (own.at(-20) ?? own[0])?.start ?? onset);
  const first = Math.min(onset - (last - onset) / 3, ...earlier), length = last - first || 60;
  return [Math.min(first, last - length), last + length / 25];
}
