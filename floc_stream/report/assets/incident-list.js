// The report's incidents, on a timeline and in a list. Each leads to its series at that moment.

import { timeTicks } from "./axes.js";
import { severityBadge } from "./badges.js";
import { byId, html, isolated, svg } from "./dom.js";
import { fateOf, faultLink, faultName } from "./fault-list.js";
import { clamp, count, moment, period, secondsOf } from "./format.js";
import { growingList } from "./rows.js";
import { verdictWord } from "./verdict.js";

const SEVERITIES = ["critical", "warning", "info"];
const LANE_HEIGHT = 22, LANE_LEFT = 56, MOST_PAGES_IN_A_ROW = 3;
export const incidentLink = (id) => `#incident=${id}`;
const isNeedless = ({ faultsOfPages }, page) => faultsOfPages?.[page].length === 0;

/** `faults` is null if none were given. */
export function showIncidents(paging, faults) {
  const fill = growingList(byId("incident-list"), byId("more-incidents"), "incident", incidentRow);
  function list() {
    const which = byId("least-severity").value, wanted = SEVERITIES.slice(0, SEVERITIES.indexOf(which) + 1);
    const incidents = paging.incidents.filter((each) =>
      (which === "needless" ? each.pages.some((_, i) => isNeedless(each, i)) : wanted.includes(each.severity)));
    const isByTime = byId("incident-order").value === "time";
    fill(incidents.sort((a, b) => (isByTime ? a.opened - b.opened : SEVERITIES.indexOf(a.severity) - SEVERITIES.indexOf(b.severity))));
  }
  if (faults) byId("least-severity").append(html("option", { value: "needless" }, "With a needless page"));
  for (const id of ["least-severity", "incident-order"]) byId(id).addEventListener("change", list);
  byId("incidents").hidden = false;
  // Drawing it again at the same width would only lose the focus.
  let width = null;
  new ResizeObserver(() => width !== (width = byId("timeline").clientWidth) && drawTimeline(paging, faults, width)).observe(byId("incidents"));
  list();
}

function incidentRow(incident) {
  const lines = pageLines(incident), more = lines.length - MOST_PAGES_IN_A_ROW;
  return html("li", {}, html("a", { href: incidentLink(incident.id) },
    severityBadge(incident.severity, incident.score),
    isolated(incident.summary),
    html("span", { class: "when told muted" }, lines.slice(0, MOST_PAGES_IN_A_ROW), more > 0 && html("span", {}, `and ${count(more)} more`),
      incident.outcome ? verdictWord(incident.outcome) : verdictWord("open", "open at the end"))));
}

/** When a person would have been told. Only a critical page wakes one. */
export function pageLines(incident) {
  if (!incident.pages.length) return [html("span", {}, `no page; opened ${moment(incident.opened)}`)];
  return incident.pages.map(({ at, severity, why }, i) => html("span", {},
    html("b", { class: severity }, severity === "critical" ? "woken" : "paged"), ` ${moment(secondsOf(at))}`,
    why !== "opened" && `, ${why}`, isNeedless(incident, i) && ", needless"));
}

/** An incident is a bar in the lane of its worst severity, and each page a tick in the lane of its own. */
function drawTimeline({ start, end, incidents }, faults, width) {
  const lanes = faults ? ["faults", ...SEVERITIES] : SEVERITIES, bottom = lanes.length * LANE_HEIGHT;
  const last = Math.max(end, start + 1), room = width - LANE_LEFT - 12;
  const x = (time) => LANE_LEFT + clamp((time - start) / (last - start), 0, 1) * room;
  const middle = (lane) => (lanes.indexOf(lane) + 0.5) * LANE_HEIGHT;
  const bar = (lane, from, to) => svg("rect", { x: x(from) - 2, y: middle(lane) - 8, height: 16, rx: 2, width: 4 + Math.max(x(to) - x(from), 0) });
  const bars = incidents.toReversed().map((each) =>
    svg("a", { href: incidentLink(each.id), class: each.severity, tabindex: -1 },
      svg("title", {}, `${moment(each.opened)}: ${each.summary}`), bar(each.severity, each.opened, each.until)));
  const ticks = incidents.flatMap(({ pages }) => pages.map(({ at, severity }) => `M${x(secondsOf(at))} ${middle(severity) - 10}v20`));
  const marks = (faults ?? []).map((each) =>
    svg("a", { href: faultLink(each), class: fateOf(each), tabindex: -1 },
      svg("title", {}, `${fateOf(each)}, ${period(each.start, each.end)}: ${faultName(each)}`), bar("faults", each.start, each.end)));
  const attributes = { class: "chart", viewBox: `0 0 ${width} ${bottom + 18}`, role: "group", "aria-label": "Incidents by severity and time" };
  byId("timeline").replaceChildren(svg("svg", attributes,
    lanes.flatMap((lane) => [
      svg("text", { x: 0, y: middle(lane) + 4 }, lane),
      svg("path", { class: "grid", d: `M${LANE_LEFT} ${middle(lane)}h${room}` }),
    ]),
    timeTicks(start, last, Math.max(room / 64, 2.5)).flatMap(([time, text]) => [
      svg("path", { class: "grid", d: `M${x(time)} 0V${bottom + 3}` }),
      svg("text", { class: "middle", x: x(time), y: bottom + 15 }, text),
    ]),
    marks, bars, svg("path", { class: "page-ticks", d: ticks.join("") })),
  html("p", { class: "muted" }, "A bar is an incident, and a tick is a page.", faults && " Caught faults are green, and missed ones red."));
}
