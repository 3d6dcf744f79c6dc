// What an address opens: an incident, a fault or a series.
//
// That is {card, series, focus, title}: a card about it, its series, the range of time to show or null,
// and words for the title of the tab.

import { severityBadge } from "./badges.js";
import { html, isolated } from "./dom.js";
import { faultBadge, faultLink, faultName, faultStory } from "./fault-list.js";
import { count, moment, period } from "./format.js";
import { incidentLink, pageLines } from "./incident-list.js";

export const OPENERS = { incident: openIncident, fault: openFault, series: openSeries };
export const seriesLink = ({ name }) => `#${new URLSearchParams({ series: name })}`;

const backLink = (section) => html("a", { href: `#${section}` }, "Back to all");
const openedCard = (...children) => html("div", { class: "card" }, ...children);

function openIncident(id, { paging, series: everySeries, truth }) {
  const incident = paging?.incidents.find((each) => each.id === id);
  if (!incident) return null;
  const { severity, score, opened, summary, series, seriesCount } = incident;
  const which = series.length < seriesCount ? `${count(series.length)} of its ${count(seriesCount)} series` : `its ${count(seriesCount)} series`;
  const faults = [...new Set(incident.faultsOfPages?.flat())].map((index) => truth.faults[index]);
  const card = openedCard(
    html("p", { class: "wrapping" }, severityBadge(severity, score),
      html("span", { class: "muted" }, `opened ${moment(opened)}; ${which}, the likeliest cause first`), backLink("incidents")),
    html("p", {}, isolated(summary)),
    html("p", { class: "pages told muted" }, pageLines(incident)),
    faults.map((fault) => html("p", {}, "It paged for ", html("a", { href: faultLink(fault) }, isolated(faultName(fault))), ".")));
  return { card, series: series.map((rank) => everySeries[rank]), focus: [incident.onset, incident.until], title: summary.slice(0, 80) };
}

function openFault(number, { paging, series: everySeries, truth }) {
  const fault = truth?.faults.find((each) => String(each.number) === number);
  if (!fault) return null;
  const incident = paging.incidents.find(({ id }) => id === fault.incident);
  const matched = new Set(truth.matched[fault.matched] ?? everySeries.keys());
  const ranks = [...fault.seen.map(([rank]) => rank), ...(incident?.series ?? []).filter((rank) => matched.has(rank)), ...matched];
  const card = openedCard(
    html("p", { class: "wrapping" }, faultBadge(fault), html("b", {}, isolated(faultName(fault))),
      html("span", { class: "muted" }, period(fault.start, fault.end)), backLink("faults")),
    html("p", { class: "told" }, faultStory(fault, everySeries)),
    incident && html("p", {}, html("a", { href: incidentLink(incident.id) }, "The incident"), ": ", isolated(incident.summary)));
  const focus = [Math.min(fault.start, fault.pagedAt ?? Infinity), Math.max(fault.end, fault.pagedAt ?? -Infinity)];
  return { card, series: [...new Set(ranks)].map((rank) => everySeries[rank]), focus, title: faultName(fault).slice(0, 80) };
}

function openSeries(name, { series: everySeries }) {
  const series = everySeries.filter((each) => each.name === name);
  if (!series.length) return null;
  const card = openedCard(html("p", { class: "wrapping" }, html("b", {}, isolated(name || "(no name)")), backLink("browser")));
  return { card, series, focus: null, title: name };
}
