// Where a series that this worker holds stands: its level against its band, and its events.

import { kindBadge } from "./badges.js";
import { ChartView, chartLegend } from "./chart.js";
import { html, isolated, terms } from "./dom.js";
import { eventFacts } from "./events.js";
import { count, digitsFor, duration, measure, moment, secondsOf, signed, slope, suppressedText } from "./format.js";
import { CHANGE_BAND, changeName, limitKeys, markKeys, pointAt, storyOf } from "./story.js";
import { latestOfChange, movesLevel, verdictOfChange } from "./verdict.js";

const STANDING_CHART_HEIGHT = 190;
const KIND_WORDS = { // The gravest first.
  silent: "Silent", stuck: "Stuck", limit: "Near or past its limit", spike: "Spiked", jump: "Jumped",
  kink: "Changed its slope", noise: "Changed its noise", outlier: "Stands apart from its peers",
};
const NOT_JUDGED_WORDS = {
  stopped: ["Stopped", "It is not judged, and learns nothing, until its unit starts."],
  settling: ["Settling", "It is not judged until it has settled."],
};

/** A spike that a jump or a kink in the same list tells again is left out. */
function withoutRepeats(changes) {
  const hasSequel = changes.some(({ type }) => type === "jump" || type === "kink");
  return changes.filter((each) => !(each.is_confirmed && hasSequel));
}

export function verdictOn(series) {
  const kinds = Object.keys(KIND_WORDS), hasMoved = series.open_events.some(({ type }) => movesLevel(type));
  const open = withoutRepeats(series.open_events).sort((a, b) => kinds.indexOf(a.type) - kinds.indexOf(b.type));
  const phase = phaseOf(series, open.length > 0);
  return [
    series.planned && plannedLine(series.planned),
    series.overdue && !open.some(({ type }) => type === "silent") && overdueLine(series),
    ...open.map((change) => html("p", { class: "open-event" }, ...verdictParts(change, series.is_rate, "bad"))),
    phase.length > 0 && html("p", {}, ...phase),
    series.phase === "warming_up" && series.context?.role !== "state" && html("progress", { value: series.warmup_seen, max: series.warmup, "aria-label": "Warm-up" }),
    series.value !== null && html("p", { class: "level" }, ...levelOf(series, hasMoved)),
    series.context && contextLine(series.context),
    ...withoutRepeats(series.settled_events).reverse()
      .map((change) => html("p", { class: "settled-event" }, ...verdictParts(change, series.is_rate, ""))),
  ];
}

function plannedLine({ start, end, is_now: isNow }) {
  return html("p", { class: "planned" }, html("b", {}, isNow ? "In a planned window" : "Its last record is in a planned window"),
    `, from ${moment(secondsOf(start))} until ${moment(secondsOf(end))}. There it learns nothing and reports nothing.`);
}

function overdueLine({ last_timestamp: last, interval }) {
  return html("p", { class: "overdue" }, html("b", {}, "No recent record. "),
    `The last that this worker has read is of ${moment(secondsOf(last))}, and one used to come every ${duration(interval)}. This is how it stood then.`);
}

function contextLine({ explanation, group, started_at: started, mode, mode_changed_at: changed }) {
  const link = group && html("a", { href: `#${new URLSearchParams({ series: group })}` }, isolated(group));
  return html("p", { class: "context muted" }, isolated(explanation),
    started && ` Its unit last started at ${moment(secondsOf(started))}.`,
    mode !== null && [" Its mode is ", isolated(mode), changed && `, since ${moment(secondsOf(changed))}`, "."],
    link && [" Its group is ", link, "."]);
}

function verdictParts(change, isRate, tone) {
  const { type, timestamp, size, score } = change;
  return [
    html("b", { class: tone }, KIND_WORDS[type]),
    size !== null && ` by ${type === "kink" ? slope(size) : signed(size)}`,
    `. It fired at ${moment(secondsOf(timestamp))}${score === null ? "" : `, and reached a score of ${Math.floor(score)}`}. Verdict: `,
    verdictOfChange(change),
    `. It ${latestOfChange(change, isRate)}.`,
  ];
}

function phaseOf({ phase, warmup_seen: seen, warmup, context, planned }, hasFired) {
  const said = (word, text) => [html("b", {}, `${word}. `), text];
  if (context?.role === "state") return said("Not watched", "It never fires.");
  if (context?.not_judged) return said(...NOT_JUDGED_WORDS[context.not_judged]);
  if (phase === "deciding") return said("Deciding", "It has raised an alarm, and is gathering evidence.");
  if (phase === "monitoring") return hasFired || planned ? [] : said("Monitoring", "No event is open.");
  if (seen < warmup) return said("Warming up", `It has ${count(seen)} of the ${count(warmup)} records for its baseline.`);
  return said("Warming up", "It has the records, but is still learning its noise or its season.");
}

function levelOf({ value, expected, low, high, is_rate: isRate, last_timestamp: at, context }, hasMoved) {
  const text = (number) => measure(number, low === null ? 4 : digitsFor(high, (high - low) / 10));
  // With peers, the value is that of the last window that was closed, and not of the last record.
  const which = context?.group ? "window's mean" : `${isRate ? "rate" : "reading"}, at ${moment(secondsOf(at))},`;
  const latest = `Its latest ${which} is ${text(value)}${isRate ? " a second" : ""}`;
  if (low === null) return [`${latest}, with no forecast to hold it against.`];
  const side = value < low ? "below" : value > high ? "above" : "inside";
  return [`${latest}, `, html("b", { class: side === "inside" ? "" : "bad" }, side),
    ` ${hasMoved ? "the band in which it is watched for further changes:" : "its band of"} ${text(low)} to ${text(high)}, around ${text(expected)}.`];
}

/** The oldest open change knows where the series stood before all of them. Else it is the last one. */
const chartedChange = ({ open_events: open, settled_events: settled }) =>
  [...open, ...settled.toReversed()].find(({ chart }) => chart.length > 0);

export function chartOfStanding(series, { name, events, suppressed }) {
  const change = chartedChange(series), { sketch, context, is_rate: isRate } = series;
  const story = storyOf(name, events, { chart: change?.chart, latest: change?.latest, sketch, context, isRate });
  const now = secondsOf(series.last_timestamp), { points, means } = story;
  if (!change && series.value !== null && !context?.not_judged && !series.planned) {
    // The present band moves with the level and the cycle, so it holds for the latest reading alone.
    const latest = pointAt(now, series.value, { expected: series.expected ?? NaN, low: series.low ?? NaN, high: series.high ?? NaN });
    for (const row of [points, means]) row.splice(row.findLastIndex(({ start }) => start < now) + 1, Infinity, latest);
  }
  if (points.length < 2) return [];
  // The state forgets what came before its last change, but that change's event shows it.
  const unbroken = points.slice(Math.max(points.findLastIndex((point) => point.followsGap), 0));
  const earlier = unbroken.filter(({ start }) => start < (sketch[0]?.[0] ?? now)).slice(-20);
  // A warning's own chart begins when it was given, and the trend that led to it is in its event.
  const first = change?.type === "limit" ? points[0].start : change?.chart[0][0] ?? earlier[0]?.start ?? sketch[0]?.[0] ?? points[0].start;
  const forecastEnds = story.changes.filter(({ forecast, end }) => forecast && end === null).map(({ forecast }) => forecast.latest);
  const data = {
    ...story, limit: series.limit, span: [first, Math.max(points.at(-1).end, first + 1, ...forecastEnds)],
    suppressed: suppressed.map((each) => ({ ...each, at: secondsOf(each.onset_timestamp) })),
  };
  const keys = ["suppressed", ...markKeys([...events.map((event) => event.context), context]), ...limitKeys(events, series.limit)];
  return [new ChartView(data, STANDING_CHART_HEIGHT).node, chartLegend(change ? CHANGE_BAND : "band of the latest reading", keys)];
}

export function particularsOf(series, { events, suppressed, found }) {
  const list = (title, items) => (items.length ? [html("h2", {}, title), html("ul", {}, items.map((parts) => html("li", {}, ...parts)))] : []);
  const facts = (text) => html("span", { class: "muted" }, ` (${text})`);
  return [
    ...list("Its last events", events.map((event) =>
      [kindBadge(event.type, changeName(event)), " ", isolated(event.summary), facts(eventFacts(event))])),
    ...list("Found, and not published", suppressed.map((each) =>
      [suppressedText(each), facts(moment(secondsOf(each.onset_timestamp)))])),
    html("dl", {}, terms([
      ...(series.context?.role === "state" ? [] : [
        ["Learnt", series.learnt.join("; ") || "a line and its noise"],
        ["Noise", measure(series.noise)],
      ]),
      ["Records", `${count(series.records)}${series.last_timestamp ? `, the last at ${moment(secondsOf(series.last_timestamp))}` : ""}`],
      ["Held in", found.map((each) => `${each.topic} ${each.partition}, ${each.in_memory ? "in memory" : "on disk"}`).join("; ")],
    ])),
  ];
}
