// A recent event's card.

import { kindBadge } from "./badges.js";
import { ChartView } from "./chart.js";
import { html, isolated } from "./dom.js";
import { moment, secondsOf } from "./format.js";
import { changeName, spanOfStories, storyOf } from "./story.js";

const EVENT_CHART_HEIGHT = 130;

export function eventCard(event, lookUp) {
  const story = storyOf(event.key, [event]);
  return html("article", { class: "card event" },
    html("div", { class: "heading" },
      html("button", { class: "name", title: "Look it up", onclick: () => lookUp(event.key) }, isolated(event.key)),
      kindBadge(event.type, changeName(event))),
    html("p", {}, isolated(event.summary)),
    html("p", { class: "muted" }, eventFacts(event)),
    story.points.length > 0 && new ChartView({ ...story, span: spanOfStories([story]) }, EVENT_CHART_HEIGHT).node);
}

export const eventFacts = ({ timestamp, score }) =>
  moment(secondsOf(timestamp)) + (score === null ? "" : `, score ${Math.floor(score)}`);
