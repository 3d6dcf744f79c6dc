// Where a series that this worker holds stands: its level against its band, and its events.

import { kindBadge } from "./badges.js";
import { ChartView, chartLegend } from "./chart.js";
import { html, isolated, terms } from "./dom.js";
import { eventFacts } from "./events.js";
import { count, digitsFor, measure, moment, secondsOf, signed, slope, suppressedText } from "./format.js";
import { changeName, changesIn, sketchPoints, storyOf } from "./story.js";

const STANDING_CHART_HEIGHT = 190;
const OPEN_WORDS = { // The gravest first.
  silent: "Silent", stuck: "Stuck", spike: "In a spike", jump: "Jumped", kink: "Changed its slope", noise: "Changed its noise",
};

export function verdictOn(series) {
  const kinds = Object.keys(OPEN_WORDS);
  const hasLasted = ({ type, size }) => type === "spike" && series.open_events.some((each) => each.type === "jump" && each.size * size > 0);
  const open = series.open_events.filter((each) => !hasLasted(each)).sort((a, b) => kinds.indexOf(a.type) - kinds.indexOf(b.type));
  return [
    ...open.map(({ type, timestamp, size }) => html("p", { class: "open-event" },
      html("b", { class: "bad" }, OPEN_WORDS[type]),
      size !== null && ` by ${type === "kink" ? slope(size) : signed(size)}`,
      `. It fired at ${moment(secondsOf(timestamp))}, and has not come back.`)),
    html("p", {}, ...phaseOf(series, open.length > 0)),
    series.phase === "warming_up" && html("progress", { value: series.warmup_seen, max: series.warmup, "aria-label": "Warm-up" }),
    series.value !== null && html("p", { class: "level" }, ...levelOf(series)),
  ];
}

function phaseOf({ phase, warmup_seen: seen, warmup }, hasFired) {
  const said = (word, text) => [html("b", {}, `${word}. `), text];
  if (phase === "deciding") return said("Deciding", "It has raised an alarm, and is gathering evidence.");
  if (phase === "monitoring") return hasFired ? ["It is watched for further changes, from where it now stands."] : said("Monitoring", "No event is open.");
  if (seen < warmup) return said("Warming up", `It has ${count(seen)} of the ${count(warmup)} records for its baseline.`);
  return said("Warming up", "It has the records, but is still learning its noise or its season.");
}

function levelOf({ value, expected, low, high, is_rate: isRate }) {
  const text = (number) => measure(number, low === null ? 4 : digitsFor(high, (high - low) / 10));
  const latest = `Its latest ${isRate ? "rate" : "reading"} is ${text(value)}${isRate ? " a second" : ""}`;
  if (low === null) return [`${latest}, with no forecast to hold it against.`];
  const side = value < low ? "below" : value > high ? "above" : "inside";
  return [`${latest}, `, html("b", { class: side === "inside" ? "" : "bad" }, side),
    ` its band of ${text(low)} to ${text(high)}, around ${text(expected)}.`];
}

/** The state's sketch has the cycle taken out, so the present band holds for all of it. */
export function chartOfStanding(series, { name, events, suppressed }) {
  const band = { expected: series.expected ?? NaN, low: series.low ?? NaN, high: series.high ?? NaN };
  // The state forgets what came before its last change, but that change's event shows it.
  const own = sketchPoints(series.sketch, () => band), before = storyOf(name, events.slice(0, 2)).points;
  const earlier = before.at(-1)?.start >= own[0]?.start ? before.filter(({ start }) => start < own[0].start) : [];
  const points = [...earlier.slice(Math.max(earlier.findLastIndex((point) => point.followsGap), 0)).slice(-20), ...own];
  if (series.value !== null && points.length) {
    const now = secondsOf(series.last_timestamp);
    if (now > points.at(-1).start) points.push(...sketchPoints([[now, series.value]], () => band));
  }
  if (points.length < 2) return [];
  const data = {
    name, points, span: [points[0].start, Math.max(points.at(-1).end, points[0].start + 1)], changes: changesIn(events),
    suppressed: suppressed.map((each) => ({ ...each, at: secondsOf(each.onset_timestamp) })),
    unit: `${series.is_rate ? "rates a second; " : ""}older points are means${series.cycles.length ? ", less the cycle" : ""}`,
  };
  return [new ChartView(data, STANDING_CHART_HEIGHT).node, chartLegend("band", ["suppressed"])];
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
      ["Learnt", series.learnt.join("; ") || "a line and its noise"],
      ["Noise", measure(series.noise)],
      ["Records", `${count(series.records)}${series.last_timestamp ? `, the last at ${moment(secondsOf(series.last_timestamp))}` : ""}`],
      ["Held in", found.map((each) => `${each.topic} ${each.partition}, ${each.in_memory ? "in memory" : "on disk"}`).join("; ")],
    ])),
  ];
}
