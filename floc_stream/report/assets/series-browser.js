// The report's list of series: all of them, those that a search finds, or those of one incident.

import { severityBadge } from "./badges.js";
import { addressParameters, byId, html, isolated } from "./dom.js";
import { count, moment } from "./format.js";
import { seriesCard } from "./series-card.js";
import { pagesLine } from "./verdict.js";

const CARDS_AT_ONCE = 12;
const folded = (text) => text.normalize("NFKC").toLowerCase();

export function startSeriesBrowser(everySeries, incidents) {
  const words = everySeries.map((series) => folded(`${series.name} ${series.learnt?.join(" ") ?? ""}`));
  let listing = { series: [], shown: 0, focus: null };

  async function showMore() {
    const own = listing, next = own.series.slice(own.shown, own.shown + CARDS_AT_ONCE);
    own.shown += next.length;
    const cards = await Promise.all(next.map((series) => seriesCard(series, own.focus)));
    if (own !== listing) return; // The user has typed on meanwhile.
    if (own.shown === next.length) byId("series").replaceChildren();
    byId("series").append(...cards);
    byId("more-series").hidden = own.shown >= own.series.length;
    byId("more-series").textContent = `Show more of the other ${count(own.series.length - own.shown)} series`;
  }

  function found(text) {
    const wanted = folded(text.trim()), matching = everySeries.filter((_, i) => words[i].includes(wanted));
    if (byId("series-order").value === "worst") matching.sort((a, b) => b.worst - a.worst);
    return matching.sort((a, b) => (folded(b.name) === wanted) - (folded(a.name) === wanted));
  }

  function list() {
    const incident = incidents.find(({ id }) => id === addressParameters().get("incident"));
    const series = incident ? incident.series.map((rank) => everySeries[rank]) : found(byId("search").value);
    listing = { series, shown: 0, focus: incident ? [incident.onset, incident.until] : null };
    byId("chosen").replaceChildren(...(incident ? [chosenIncident(incident)] : []));
    byId("found").textContent = `${count(series.length)} of ${count(everySeries.length)} series`;
    if (incident) byId("browser").scrollIntoView();
    return showMore();
  }

  function followAddress() {
    byId("search").value = addressParameters().get("find") ?? "";
    list();
  }

  byId("search").addEventListener("input", () => {
    // A notebook's frame has no address of its own.
    if (location.protocol !== "about:") history.replaceState(null, "", `#${new URLSearchParams({ find: byId("search").value })}`);
    list();
  });
  byId("series-order").addEventListener("change", list);
  byId("more-series").addEventListener("click", showMore);
  addEventListener("hashchange", followAddress);
  followAddress();
}

function chosenIncident(incident) {
  const { severity, score, opened, summary, series, seriesCount } = incident;
  const which = series.length < seriesCount ? `${count(series.length)} of its ${count(seriesCount)} series` : `its ${count(seriesCount)} series`;
  return html("div", { class: "card" },
    html("p", { class: "wrapping" }, severityBadge(severity, score),
      html("span", { class: "muted" }, `opened ${moment(opened)}; ${which}, the likeliest cause first`),
      html("a", { href: "#incidents" }, "Back to all")),
    html("p", {}, isolated(summary)),
    pagesLine(incident));
}
