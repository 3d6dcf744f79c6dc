// A series' events, and the chart of a followed change, as the data of a chart.
//
// An event's sketch holds readings alone, so a band is drawn only where the change's chart gives one.

import { duration, secondsOf } from "./format.js";

export const CHANGE_BAND = "band, had the change not happened";
const LONGEST_JOIN = 3; // Spacings of a sketch. Two sketches that lie further apart leave a gap.
const NEAR_ONSET = 24; // A series' intervals, within which a start or a change of mode is told.
const NO_BAND = { expected: NaN, low: NaN, high: NaN };

const timeOf = (event) => secondsOf(event.timestamp);
const onsetOf = (event) => secondsOf(event.onset_timestamp ?? event.timestamp);

export function changeName({ type, direction, ends, eases }) {
  if (ends) return type === "outlier" ? "rejoined" : `${type} ended`;
  if (eases) return "eased";
  return ["stuck", "silent", "outlier", "limit"].includes(type) ? type : `${type} ${direction}`;
}

/** Such as "Judged by its peers. Its unit started 25 min before the onset." Null with no context. */
export function contextText(event) {
  const { basis, context, interval } = event, onset = onsetOf(event);
  if (!context) return null;
  const near = (timestamp) => {
    const lead = onset - secondsOf(timestamp);
    if (!(lead <= NEAR_ONSET * interval)) return null;
    return lead ? `${duration(Math.abs(lead))} ${lead > 0 ? "before" : "after"} the onset` : "at the onset";
  };
  const sources = basis === "history" ? ["own history"] : [...context.given, ...(basis === "peers" ? ["peers"] : [])];
  const [started, changed] = [context.started_at, context.mode_changed_at].map(near);
  return [
    `Judged by its ${sources.join(" and its ")}${context.mode !== null && !changed ? `, in mode ${context.mode}` : ""}.`,
    started && `Its unit started ${started}.`,
    changed && `Its mode changed to ${context.mode}, ${changed}.`,
  ].filter(Boolean).join(" ");
}

/** The keys that a legend needs for the marks of these contexts. */
export function markKeys(contexts) {
  const { starts, modes } = marksIn(contexts);
  return [starts.length && "start", modes.length && "mode"].filter(Boolean);
}

/** The starts and the changes of mode that these contexts tell of, for a chart. */
function marksIn(contexts) {
  const latest = (name) => new Map(contexts.filter((each) => each?.[name]).map((each) => [secondsOf(each[name]), each.mode]));
  const modes = [...latest("mode_changed_at")].map(([at, mode]) => ({ at, mode })).sort((a, b) => a.at - b.at);
  return { starts: [...latest("started_at").keys()], modes };
}

function forecastOf(event) {
  if (!event.reaches_limit_between) return null;
  const [earliest, latest] = event.reaches_limit_between.map(secondsOf);
  return { from: timeOf(event), level: event.after.level, earliest, likely: secondsOf(event.reaches_limit_at), latest };
}

/** The keys that a legend needs for these events' warnings, and for a limit that has given none. */
export function limitKeys(events, limit = null) {
  if (events.some(({ type }) => type === "limit")) return ["limit-line", "forecast"];
  return limit === null ? [] : ["limit-line"];
}

/**
 * Each change with its ending, and the events that eased it. A spike that lasted is part of the jump
 * or the kink that it became. An event whose change is not among the events stands alone.
 */
export function changesIn(events) {
  const spikeOf = (change) => events.find(({ id }) => id === change.follows);
  // The spike itself may be missing, as an incident has room for only so many events.
  const naming = (link, change) => events.filter((event) => event[link] && [change.id, change.follows].includes(event[link]));
  const absorbed = events.flatMap((event) => [spikeOf(event), ...naming("ends", event), ...naming("eases", event)]);
  return events.filter((event) => !absorbed.includes(event)).map((event) => {
    // Its spike's ending does not end a change that is followed in its own right.
    const ending = events.find(({ ends }) => ends === event.id), at = timeOf(event);
    return {
      type: event.type, name: changeName(event), summary: event.summary || event.key, context: contextText(event),
      onset: onsetOf(event), at, end: ending ? Math.max(onsetOf(ending), at) : null,
      forecast: forecastOf(event),
      easings: naming("eases", event).map((each) => ({ summary: each.summary, onset: onsetOf(each), at: timeOf(each) })),
    };
  }).sort((a, b) => a.at - b.at);
}

export const pointAt = (time, value, band = NO_BAND) =>
  ({ start: time, end: time, count: 1, least: value, most: value, mean: value, ...band });

/** The sketches as one row of points. Of two that cover a time, the one that ends first is the finer. */
function joined(sketches) {
  const points = [];
  for (const sketch of sketches.filter((each) => each?.length).sort((a, b) => a.at(-1)[0] - b.at(-1)[0])) {
    const own = sketch.map(([time, value]) => pointAt(time, value));
    const last = points.at(-1)?.start ?? -Infinity, later = own.filter(({ start }) => start > last);
    const spacing = own[1]?.start - own[0].start;
    if (later.length) later[0].followsGap = later[0] === own[0] && !(own[0].start - last <= LONGEST_JOIN * spacing);
    points.push(...later);
  }
  return points;
}

/**
 * Each point of a follow-up's chart lasts until the next, and the last until the latest reading.
 * A warning's chart expects nothing, so its band has no width.
 */
function followedPoints(chart, latest) {
  return chart.map(([start, mean, least, most, expected, low, high], index) => {
    const until = chart[index + 1]?.[0] ?? (latest ? secondsOf(latest.at) : start);
    const isSpan = least < most && until > start;
    return { start, end: isSpan ? until : start, count: 1, isSpan, mean, least, most, ...(low < high ? { expected, low, high } : NO_BAND) };
  });
}

/** The line through the means: the sketches' points where they are the finer, and else the chart's. */
function lineOfMeans(followed, sketched) {
  return followed.flatMap((point) => {
    const finer = point.isSpan ? sketched.filter(({ start }) => point.start <= start && start < point.end) : [];
    return finer.length > 1 ? finer.map((each) => ({ ...each, followsGap: false })) : [point];
  });
}

/** Sketches pass over a stuck value and a silence. The line is level in the one, and broken in the other. */
function withPauses(means, events) {
  let line = means;
  for (const event of events.filter(({ ends }) => !ends)) {
    const onset = onsetOf(event), ending = events.find(({ ends }) => ends === event.id);
    if (event.type === "silent") {
      const next = line.find(({ start }) => start > onset);
      line = line.map((point) => (point === next ? { ...point, followsGap: true } : point));
    } else if (event.type === "stuck" && event.before && !event.is_rate) {
      const until = Math.max(timeOf(event), ending ? timeOf(ending) - (ending.interval ?? 0) : -Infinity);
      const level = [onset, until].map((time) => pointAt(time, event.before.level));
      line = [...line.filter(({ end }) => end < onset), ...level, ...line.filter(({ start }) => start > until)];
    }
  }
  return line;
}

/**
 * `chart` and `latest` are those of a follow-up, and `sketch` and `context` are the series' own of now.
 * Sketches in another unit, from a time when the series was or was not taken for a counter, are left out.
 */
export function storyOf(name, events, { chart = [], latest = null, sketch = [], context = null, isRate = events.at(-1)?.is_rate } = {}) {
  const alike = events.filter((event) => Boolean(event.is_rate) === Boolean(isRate));
  const sketched = joined([...alike.map((event) => event.sketch), sketch]), followed = followedPoints(chart, latest);
  const [from, to] = followed.length ? [followed[0].start, followed.at(-1).end] : [Infinity, Infinity];
  const before = sketched.filter(({ start }) => start < from), after = sketched.filter(({ start }) => start > to);
  if (followed.length) followed[0].followsGap = before.length === sketched.length || sketched[before.length].followsGap;
  const points = [...before, ...followed, ...after];
  const means = withPauses([...before, ...lineOfMeans(followed, sketched), ...after], events);
  return {
    name, points, means, changes: changesIn(events), followedFrom: from,
    limit: alike.findLast(({ type }) => type === "limit")?.threshold ?? null,
    ...marksIn([...events.map((event) => event.context), context]),
    unit: `${isRate ? "rates a second; " : ""}earlier points are ${alike.length && alike.every(({ type }) => type === "limit") ? "peaks" : "means"}`,
  };
}

/** The range worth showing of these stories. Far more of the past would squeeze the change. */
export function spanOfStories(stories) {
  const changes = stories.flatMap((story) => story.changes), points = stories.flatMap((story) => story.points);
  const onset = Math.min(...changes.map((change) => change.onset));
  const last = Math.max(...changes.map(({ at, end, forecast }) => end ?? forecast?.latest ?? at), ...points.map(({ end }) => end));
  // A followed change's chart begins with enough of the past.
  const earlier = stories.filter((story) => !(story.followedFrom < onset))
    .map((story) => story.points.filter(({ start }) => start < onset))
    .map((own) => (own.at(-20) ?? own[0])?.start ?? onset);
  const lead = changes.length ? onset - (last - onset) / 3 : Infinity, known = Math.min(onset, ...points.map(({ start }) => start));
  const first = Math.min(Math.max(lead, known), ...earlier, ...stories.map((story) => story.followedFrom)), length = last - first || 60;
  return [Math.min(first - length / 25, last - length), last + length / 25];
}
