// An event's card.

import { duration, html, measure, moment, plural, slope } from "./dom.js";
import { badge, picture } from "./picture.js";

export function eventCard(event, lookUp) {
  const name = html("button", { class: "name", title: event.key }, html("bdi", {}, event.key));
  name.addEventListener("click", () => lookUp(event.key));
  return html("article", { class: `card event ${event.type}`, title: event.summary },
    html("div", { class: "heading" },
      name, badge(event)),
    picture(event),
    html("p", { class: "heading" }, html("b", {}, size(event)), html("span", {}, levels(event))),
    html("p", { class: "heading muted" },
      html("time", { datetime: event.timestamp }, moment(event.timestamp)),
      html("span", { title: "From onset to alarm" }, lateness(event))));
}

function size(event) {
  if (event.type === "silent") return `for ${duration(event.statistic ?? event.threshold)}`;
  if (event.type === "stuck") return `at ${measure(event.before.level, 6)}`;
  if (event.size === null) return `statistic ${measure(event.statistic)}`;
  if (event.type === "kink") return slope(event.size);
  return `${event.size > 0 ? "+" : ""}${measure(event.size)}`;
}

function levels({ type, before, after, noise, size }) {
  if (!before || !after || size === null) return "";
  if (type === "noise") return `spread ${measure(noise)} → ${measure(noise + size)}`;
  if (type === "kink") return `was ${slope(before.slope)}`;
  // Enough digits to tell a small step on a large level.
  const ratio = Math.abs(before.level / (after.level - before.level)) || 1;
  const digits = Math.min(Math.max(3, 2 + Math.ceil(Math.log10(ratio))), 12);
  return `${measure(before.level, digits)} → ${measure(after.level, digits)}`;
}

const delayOf = (event) =>
  Math.max((Date.parse(event.timestamp) - Date.parse(event.onset_timestamp)) / 1000 || 0, 0);

function lateness(event) {
  if (event.onset_index === null) return "";
  if (event.onset_index === event.index) return "at onset";
  const delay = delayOf(event);
  return `after ${delay ? duration(delay) : plural(event.index - event.onset_index, "record")}`;
}
