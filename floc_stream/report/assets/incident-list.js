// The report's incidents, on a timeline and in a list. Each leads to its series at that moment.

import { timeTicks } from "./axes.js";
import { severityBadge } from "./badges.js";
import { byId, html, isolated, svg } from "./dom.js";
import { clamp, count, moment } from "./format.js";
import { verdictWord } from "./verdict.js";

const LANES = ["critical", "warning", "info"];
const LANE_HEIGHT = 22, LANE_LEFT = 56, ROWS_AT_ONCE = 6;
const linkTo = (incident) => `#incident=${incident.id}`;

export function showIncidents(paging) {
  let shown = ROWS_AT_ONCE;
  function list() {
    const wanted = LANES.slice(0, LANES.indexOf(byId("least-severity").value) + 1);
    const incidents = paging.incidents.filter(({ severity }) => wanted.includes(severity));
    const isByTime = byId("incident-order").value === "time";
    incidents.sort((a, b) => (isByTime ? a.opened - b.opened : LANES.indexOf(a.severity) - LANES.indexOf(b.severity)));
    byId("incident-list").replaceChildren(...incidents.slice(0, shown).map(incidentRow));
    byId("more-incidents").hidden = incidents.length <= shown;
    byId("more-incidents").textContent = `Show more of the other ${count(incidents.length - shown)} incidents`;
  }
  for (const id of ["least-severity", "incident-order"]) byId(id).addEventListener("change", list);
  byId("more-incidents").addEventListener("click", () => {
    shown *= 4;
    list();
  });
  byId("incidents").hidden = false;
  new ResizeObserver(() => drawTimeline(paging)).observe(byId("incidents"));
  list();
}

function incidentRow(incident) {
  return html("li", {}, html("a", { href: linkTo(incident) },
    severityBadge(incident.severity, incident.score),
    isolated(incident.summary),
    html("span", { class: "muted" }, moment(incident.opened), html("br"), incident.outcome ? verdictWord(incident.outcome) : verdictWord("open", "open at the end"))));
}

function drawTimeline({ start, end, incidents }) {
  const width = byId("timeline").clientWidth, bottom = LANES.length * LANE_HEIGHT;
  const last = Math.max(end, start + 1), room = width - LANE_LEFT - 12;
  const x = (time) => LANE_LEFT + clamp((time - start) / (last - start), 0, 1) * room;
  const middle = (severity) => (LANES.indexOf(severity) + 0.5) * LANE_HEIGHT;
  const bars = incidents.toReversed().map((each) =>
    svg("a", { href: linkTo(each), class: each.severity, tabindex: -1 },
      svg("title", {}, `${moment(each.opened)}: ${each.summary}`),
      svg("rect", {
        x: x(each.opened) - 2, y: middle(each.severity) - 8, height: 16, rx: 2,
        width: 4 + Math.max(x(each.until) - x(each.opened), 0),
      })));
  const attributes = { class: "chart", viewBox: `0 0 ${width} ${bottom + 18}`, role: "group", "aria-label": "Incidents by severity and time" };
  byId("timeline").replaceChildren(svg("svg", attributes,
    LANES.flatMap((lane) => [
      svg("text", { x: 0, y: middle(lane) + 4 }, lane),
      svg("path", { class: "grid", d: `M${LANE_LEFT} ${middle(lane)}h${room}` }),
    ]),
    timeTicks(start, last, Math.max(room / 64, 2.5)).flatMap(([time, text]) => [
      svg("path", { class: "grid", d: `M${x(time)} 0V${bottom + 3}` }),
      svg("text", { class: "middle", x: x(time), y: bottom + 15 }, text),
    ]),
    bars));
}
