// One series in the report: what it has learnt, its chart and its events.

import { kindBadge, kindCount } from "./badges.js";
import { ChartView } from "./chart.js";
import { chartData, unpackDetails } from "./details.js";
import { html, isolated } from "./dom.js";
import { count, duration, heldSpikeText, moment, plural, sum, suppressedText } from "./format.js";
import { latestOfChange, verdictOfChange } from "./verdict.js";

const CHART_HEIGHT = 250;

/** `focus` is a range of time that the chart opens at and the events are listed for, or null. */
export async function seriesCard(series, focus, faults) {
  const details = series.details && await unpackDetails(series.details);
  const view = details?.points && new ChartView(chartData(series.name, details, faults), CHART_HEIGHT);
  if (view && focus && details.isTime) view.showAround(...focus);
  const facts = [
    series.partition !== null && `partition ${series.partition}`,
    ...(series.own ?? []).map((pair) => pair.join(" ")),
    !Object.keys(series.counts).length && "no event",
    plural(series.records, "record"),
    !view && series.records > 0 && "no room for its chart",
  ];
  const listed = (details?.changes ?? []).filter(({ time, endTime }) => !focus || (time <= focus[1] && Math.max(endTime ?? time, time) >= focus[0]));
  const leftOut = sum(Object.values(series.counts)) - (details?.changes.length ?? 0);
  return html("article", { class: "card" },
    html("div", { class: "wrapping" },
      html("h3", {}, isolated(series.name || "(no name)")),
      Object.entries(series.counts).map(([type, number]) => kindBadge(type, kindCount(type, number))),
      html("span", { class: "facts muted" }, facts.filter(Boolean).join(" · "))),
    series.context && contextLine(series.context),
    series.learnt?.length > 0 && html("p", { class: "learnt muted" }, `Learnt by the end: ${series.learnt.join("; ")}.`),
    view?.node,
    listed.length > 0 && html("ol", { class: "events" }, listed.map((each) => changeRow(each, view))),
    leftOut > 0 && html("p", { class: "note" }, `${plural(leftOut, "event")} with the lowest scores are left out.`),
    details?.cuts?.map((cut) => html("p", { class: "note" }, cut)),
    unpublishedCounts(series).length > 0 && unpublishedList(unpublishedCounts(series), details, view));
}

/** Triples of a number, a noun and a reason. */
export const unpublishedCounts = ({ suppressed = [], heldSpikes = [] }) => [
  ...suppressed.map(([number, why]) => [number, "change", why]), ...heldSpikes.map(([number, why]) => [number, "spike", why]),
];

function contextLine({ explanation, group }) {
  const link = group && html("a", { href: `#${new URLSearchParams({ find: group })}` }, isolated(group));
  return html("p", { class: "context muted" }, isolated(explanation), link && [" Its group is ", link, "."]);
}

function changeRow(change, view) {
  const lasted = change.endTime === null ? "" : `ended after ${duration(Math.max(change.endTime - change.onsetTime, 0))}`;
  return html("li", {}, html("button", { type: "button", onclick: () => view?.focus().showChange(change) },
    kindBadge(change.type, change.name),
    html("span", { class: "muted" }, moment(change.time)),
    html("span", { class: "told" }, isolated(change.summary), verdictLine(change)),
    html("span", { class: "muted" }, lasted),
    html("span", { title: "The highest score that it reached" }, change.score === null ? "" : `score ${Math.floor(change.score)}`)));
}

function verdictLine(change) {
  if (change.eases) return html("span", { class: "muted" }, "It eases an earlier change, and is no new fault.");
  return change.status && html("span", { class: "muted" }, verdictOfChange(change),
    change.latest && `: ${latestOfChange(change, change.isRate)}`);
}

function unpublishedList(reasons, { suppressed, heldSpikes }, view) {
  const counts = reasons.map(([number, noun, why]) => `${plural(number, noun)}, as ${why}`);
  const listed = [...suppressed.map((each) => [each, suppressedText(each)]), ...heldSpikes.map((each) => [each, heldSpikeText(each)])];
  const rows = listed.sort(([a], [b]) => a.at - b.at).map(([{ at, time }, text]) => html("li", {},
    html("button", { type: "button", onclick: () => view?.focus().showPlace(at) },
      html("span", { class: "muted" }, "not published"), html("span", { class: "muted" }, moment(time)), isolated(text))));
  const total = sum(reasons.map(([number]) => number));
  const cut = rows.length < total && ` Only ${count(rows.length)} of these ${count(total)} are listed and marked: those that scored highest.`;
  return html("details", { class: "unpublished" },
    html("summary", { class: "muted" }, `Not published: ${counts.join("; ")}.`, cut),
    html("ol", { class: "events" }, rows));
}
