// One incident: how bad it is, how it ended, and the story of each of its series.

import { kindBadge, severityBadge } from "./badges.js";
import { ChartView } from "./chart.js";
import { html, isolated } from "./dom.js";
import { count, duration, iso, moment, secondsOf } from "./format.js";
import { spanOfStories, storyOf } from "./story.js";
import { VERDICT_TONES, VERDICT_WORDS, pagesLine, verdictWord } from "./verdict.js";

const LISTED_SERIES = 3, CHART_HEIGHT = 130;
const STATUS_ORDER = ["open", "new_normal", null, "recovered"];
const SCALE_WIDTH = 56; // The same for every row, so that their times line up.

const searchFor = (text) => `#${new URLSearchParams({ q: text })}`;
/** As Alertmanager writes it, wherever a plain NAME=VALUE would be split or taken for a pattern. */
const matcherText = (pair) => pair.map((text) => (/^[\p{L}\p{N}_.:/-]+$/u.test(text) ? text : `"${text.replace(/[\\"]/g, "\\$&").replaceAll("\n", "\\n")}"`)).join("=");

export function incidentCard(incident, isAlone) {
  const ordered = incident.series.toSorted((a, b) => STATUS_ORDER.indexOf(a.status) - STATUS_ORDER.indexOf(b.status));
  const series = isAlone ? ordered : ordered.slice(0, LISTED_SERIES);
  const stories = series.map(({ key, chart, latest }) =>
    storyOf(key, incident.events.filter((event) => event.key === key), { chart, latest }));
  const span = spanOfStories(stories), more = incident.series_count - series.length;
  return html("article", { class: `card incident ${incident.status}`, "data-severity": incident.severity, "data-id": incident.id },
    html("p", { class: "wrapping" },
      severityBadge(incident.severity, incident.score), statusPill(incident),
      html("span", { class: "muted" }, timesText(incident))),
    html("h3", {}, html("a", { href: `#${incident.id}` }, isolated(incident.summary))),
    pagesLine(incident),
    incident.merged_into && html("p", {}, html("a", { href: `#${incident.merged_into}` }, "It goes on as part of another incident.")),
    Object.keys(incident.labels).length > 0 && html("p", { class: "labels wrapping" },
      Object.entries(incident.labels).map((pair) => html("a", { href: searchFor(matcherText(pair)) }, isolated(pair.join("="))))),
    incident.series_count > 1 && html("h2", {}, seriesHeading(incident)),
    series.map((each, index) => seriesRow(each, stories[index], span, incident)),
    more > 0 && (isAlone
      ? html("p", { class: "muted" }, `The names of ${count(more)} more are not kept.`)
      : html("p", {}, html("a", { href: `#${incident.id}` }, `and ${count(more)} more series`))));
}

function seriesHeading({ series_count: total, recovered_count: recovered }) {
  if (recovered === null) return "Its series, the likeliest cause first";
  const order = recovered > 0 && recovered < total ? "What is still wrong comes first, then the likeliest cause" : "The likeliest cause comes first";
  return `${count(recovered)} of ${count(total)} recovered. ${order}`;
}

function statusPill({ status, outcome }) {
  if (status === "open") return html("span", { class: "pill status bad" }, "open");
  return html("span", { class: `pill status ${VERDICT_TONES[outcome] ?? "info"}` }, VERDICT_WORDS[outcome] ?? "resolved");
}

function timesText({ opened_at: opened, resolved_at: resolved }) {
  const start = secondsOf(opened), end = resolved && secondsOf(resolved);
  return `opened ${moment(start)}${resolved ? `, closed ${duration(Math.max(end - start, 0))} later` : ""}`;
}

function seriesRow(series, story, span, incident) {
  const changes = story.changes.flatMap((change, i) => changeLines(change, series.key, story.changes[i - 1]));
  return html("section", { class: "row" },
    html("div", {},
      html("p", { class: "wrapping" },
        html("a", { class: "name", href: searchFor(series.key), title: "Its incidents" }, isolated(series.key)),
        series.score !== null && html("span", { class: "muted" }, `score ${Math.floor(series.score)}`)),
      standingLine(incident.merged_into ? { status: "merged" } : series),
      changes.length ? changes : series.summary && html("p", { class: "change-line" }, isolated(withoutName(series.summary, series.key)))),
    story.points.length > 0 && new ChartView({ ...story, span, left: SCALE_WIDTH }, CHART_HEIGHT).node);
}

const withoutName = (summary, name) => (summary.startsWith(`${name} `) ? summary.slice(name.length + 1) : summary);

/** A summary gives only the time of day, so each line begins with its date. */
function changeLines({ type, name, summary, context, onset, end, easings }, key, previous) {
  const dated = (time, text) => [html("span", { class: "muted" }, `${iso(time).slice(0, 10)}: `), isolated(withoutName(text, key))];
  return [
    html("p", { class: "change-line" }, kindBadge(type, name), " ", dated(onset, summary),
      end !== null && html("span", { class: "muted" }, `; ended after ${duration(end - onset)}, at ${moment(end)}`)),
    context !== previous?.context && context && html("p", { class: "context muted" }, isolated(context)),
    ...easings.map((each) => html("p", { class: "change-line easing" }, dated(each.onset, each.summary))),
  ];
}

/** The worker's verdict, and the reading that it last told of. */
function standingLine({ status, latest, standing }) {
  const unknown = html("strong", { class: "muted" }, "not known to have recovered");
  return html("p", {}, html("span", { class: "standing" }, status ? verdictWord(status) : unknown),
    latest && html("span", { class: "latest" }, `: ${standing}`));
}
