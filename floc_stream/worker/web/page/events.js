// A recent event's card.

import { kindBadge } from "./badges.js";
import { ChartView } from "./chart.js";
import { html, isolated } from "./dom.js";
import { moment, secondsOf } from "./format.js";
import { changeName, contextText, spanOfStories, storyOf } from "./story.js";
import { latestOfChange, verdictWord } from "./verdict.js";

const EVENT_CHART_HEIGHT = 130;
const REDRAW_MS = 15_000;

let held = new Map(); // Each card's verdict, and when it was taken, by the event's id.

/** Each event with its verdict. A new card takes the cursor and the zoom, so a mere new reading waits. */
export function withVerdicts(events, verdicts) {
  const now = Date.now();
  held = new Map(events.map(({ id }) => {
    const old = held.get(id), isKept = old && old.verdict?.status === verdicts[id]?.status && now - old.at < REDRAW_MS;
    return [id, isKept ? old : { verdict: verdicts[id], at: now }];
  }));
  return events.map((event) => [event, held.get(event.id).verdict]);
}

/** A change has a verdict, and with it a band, only while the worker follows it. */
export function eventCard(event, lookUp, verdict) {
  const story = storyOf(event.key, [event], { chart: verdict?.chart, latest: verdict?.latest });
  for (const change of story.changes) change.name = null; // The card's heading names it.
  return html("article", { class: "card event" },
    html("div", { class: "heading" },
      html("button", { class: "name", title: "Look it up", onclick: () => lookUp(event.key) }, isolated(event.key)),
      kindBadge(event.type, changeName(event))),
    html("p", {}, isolated(event.summary)),
    html("p", { class: "muted" }, eventFacts(event)),
    event.context && html("p", { class: "context muted" }, isolated(contextText(event))),
    verdict && html("p", { class: "muted" }, verdictWord(verdict.status), `: ${latestOfChange(verdict, event.is_rate)}`,
      verdict.score >= event.score + 1 && `; its score has reached ${Math.floor(verdict.score)}`),
    story.points.length > 0 && new ChartView({ ...story, span: spanOfStories([story]) }, EVENT_CHART_HEIGHT).node);
}

export const eventFacts = ({ timestamp, score }) =>
  moment(secondsOf(timestamp)) + (score === null ? "" : `, score ${Math.floor(score)}`);
