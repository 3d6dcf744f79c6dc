// The fleet's incidents, open ones first. Each one's series are drawn on one time axis.

import { byId, count, get, html, moment, plural, update } from "./dom.js";
import { badge, picture, spanOf } from "./picture.js";

const SHOWN_SERIES = 8;
const wanted = () => byId("labels").value.split(/\s+/).filter(Boolean);

function labelButton([name, value]) {
  const button = html("button", { type: "button" }, html("bdi", {}, `${name}=${value}`));
  button.addEventListener("click", () => {
    byId("labels").value = `${name}=${value}`;
    refresh();
  });
  return button;
}

function card(incident) {
  // A series' latest event has the most of its story in its sketch.
  const latest = new Map(incident.events.map((event) => [event.key, event]));
  const events = [...latest.values()].slice(0, SHOWN_SERIES), spans = events.map(spanOf);
  const span = [Math.min(...spans.map(([from]) => from)), Math.max(...spans.map(([, to]) => to))];
  const rows = events.map((event) => html("div", { class: "row" },
    html("div", {}, badge(event), html("bdi", {}, event.summary || event.key)),
    picture(event, span, 640, 56)));
  const ends = events.length ? span.map((time) => moment(new Date(time * 1000).toISOString())) : [];
  const more = incident.series_count - events.length;
  const times = `${incident.severity}, score ${incident.score}, opened ${moment(incident.opened_at)}`
    + (incident.resolved_at ? `, resolved ${moment(incident.resolved_at)}` : "");
  const linked = location.hash === `#${incident.id}` ? "linked" : "";
  return html("article", { class: `card incident ${incident.status} ${linked}` },
    html("div", { class: "heading" },
      html("h3", {}, html("bdi", {}, incident.summary)),
      html("span", { class: `pill ${incident.status === "open" ? "bad" : ""}` }, incident.status)),
    html("p", { class: "labels muted" }, ...Object.entries(incident.labels).map(labelButton), times,
      incident.merged_into && html("a", { href: `#${incident.merged_into}` }, "now part of another")),
    ...rows,
    html("div", { class: "row muted" }, more > 0 ? `and ${count(more)} more` : null,
      html("div", { class: "axis" }, ...ends.map((text) => html("span", {}, text)))));
}

function say(state, tone) {
  byId("state").textContent = state;
  byId("state").className = `pill ${tone}`;
}

async function refresh() {
  const query = new URLSearchParams([["id", location.hash.slice(1)], ...wanted().map((w) => ["label", w])]);
  let answer;
  try {
    answer = await get(`incidents?${query}`);
  } catch {
    return say("no answer", "bad");
  }
  const { role, open, problems, incidents } = answer;
  say(role === "active" ? `${count(open)} open` : role, role !== "active" ? "" : open ? "bad" : "good");
  update(byId("problems"), problems, () => problems.map((line) => html("li", {}, line)));
  byId("note").textContent = role !== "active" ? "The active copy shows the incidents."
    : incidents.length < answer.count ? `The first ${incidents.length} of ${count(answer.count)} incidents.`
    : plural(incidents.length, "incident");
  update(byId("incidents"), [incidents, location.hash], () => incidents.map(card));
}

byId("filter").addEventListener("submit", (event) => event.preventDefault());
byId("labels").addEventListener("input", refresh);
addEventListener("hashchange", refresh);
setInterval(() => document.hidden || refresh(), 2000);
refresh();
