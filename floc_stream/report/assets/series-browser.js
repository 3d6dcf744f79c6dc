// The report's list of series: all of them, those that a search finds, or those of what was opened.

import { kindBadge, kindCount } from "./badges.js";
import { addressParameters, byId, html, isolated } from "./dom.js";
import { count, sum } from "./format.js";
import { OPENERS, seriesLink } from "./opened.js";
import { searchOf } from "./search.js";
import { seriesCard, unpublishedCounts } from "./series-card.js";

const AT_ONCE = { charts: 12, list: 100 };
/** The controls' ids, by the names under which the address keeps them. */
const CONTROLS = { find: "search", only: "series-only", order: "series-order", view: "series-view" };
const SECTIONS = ["faults", "incidents", "browser"];
const eventsOf = (series) => sum(Object.values(series.counts));

export function startSeriesBrowser(content) {
  const everySeries = content.series, search = searchOf(everySeries), title = document.title;
  let listing = null;
  let openedFrom = null; // The address of the link that was last followed from a list.

  /** Returns the first card or row that it has added. */
  async function showMore() {
    const own = listing, from = own.shown, next = own.series.slice(from, from + AT_ONCE[own.view]);
    own.shown += next.length;
    const nodes = own.view === "list" ? next.map((series, i) => seriesRow(series, from + i + 1))
      : await Promise.all(next.map((series) => seriesCard(series, own.focus, faultsOf(series, content.truth))));
    if (own !== listing) return null; // The user has typed on meanwhile.
    if (!from) byId("series").replaceChildren(...(own.view === "list" ? [seriesTable()] : []));
    (byId("series").querySelector("tbody") ?? byId("series")).append(...nodes);
    byId("more-series").hidden = own.shown >= own.series.length;
    byId("more-series").textContent = `Show more of the other ${count(own.series.length - own.shown)} series`;
    return nodes[0];
  }

  function found() {
    const only = byId("series-only").value;
    const series = everySeries.filter((each) => only === "all" || (only === "events") === eventsOf(each) > 0);
    if (byId("series-order").value === "worst") series.sort((a, b) => b.worst - a.worst);
    return search(byId("search").value, series);
  }

  function list(opened, card = opened?.card) {
    const series = opened?.series ?? found(), view = opened ? "charts" : byId("series-view").value;
    listing = { series, view, shown: 0, focus: opened?.focus ?? null };
    document.title = opened ? `${opened.title} · ${title}` : title;
    byId("chosen").replaceChildren(...(card ? [card] : []));
    byId("legend").hidden = view === "list";
    byId("found").textContent = `${count(series.length)} of ${count(everySeries.length)} series`;
    return showMore();
  }

  async function followAddress() {
    const parameters = addressParameters(), names = [...parameters.keys()];
    const kind = names.find((name) => Object.hasOwn(OPENERS, name)), section = names.find((name) => SECTIONS.includes(name));
    const opened = kind && OPENERS[kind](parameters.get(kind), content);
    const isKnown = kind ? opened : section || names.every((name) => Object.hasOwn(CONTROLS, name));
    // What is opened keeps the controls as they were, for the way back.
    if (!opened && !section) for (const [name, id] of Object.entries(CONTROLS)) setControl(byId(id), parameters.get(name));
    const listed = list(opened, isKnown ? opened?.card : unknownAddress(kind));
    if (kind || !isKnown) {
      byId("browser").scrollIntoView();
      byId("chosen").focus({ preventScroll: true });
      return;
    }
    const from = openedFrom;
    openedFrom = null;
    await listed;
    // The way back leads to the row that was opened, also if the list had grown to reach it.
    const linkBack = () => [...document.querySelectorAll(".rows a, #series table a")].find((link) => link.getAttribute("href") === from);
    while (from?.startsWith("#series=") && listing.view === "list" && !linkBack() && await showMore());
    linkBack()?.focus();
  }

  function followControls() {
    const changed = Object.entries(CONTROLS).filter(([, id]) => byId(id).value !== firstValue(byId(id)));
    // A notebook's frame has no address of its own.
    if (location.protocol !== "about:") history.replaceState(null, "", `#${new URLSearchParams(changed.map(([name, id]) => [name, byId(id).value]))}`);
    list(null);
  }

  for (const id of Object.values(CONTROLS)) byId(id).addEventListener("input", followControls);
  byId("more-series").addEventListener("click", async () => (await showMore())?.querySelector("a, .surface")?.focus());
  addEventListener("click", ({ target }) => {
    const link = target.closest(".rows a, #series table a, #timeline a");
    if (link) openedFrom = link.getAttribute("href");
    // The browser tells of no change when the address stays the same.
    if (link && openedFrom === location.hash) followAddress();
  });
  addEventListener("hashchange", followAddress);
  followAddress();
}

const firstValue = (control) => control.options?.[0].value ?? "";

function setControl(control, value) {
  control.value = value ?? "";
  if (!control.value) control.value = firstValue(control);
}

function unknownAddress(kind) {
  const problem = kind ? `This report has no such ${kind}.` : "This report has nothing at this address.";
  return html("p", { class: "note", role: "alert" }, `${problem} The link may be from another scan. Every series is listed below.`);
}

const faultsOf = ({ rank }, truth) => {
  const isMatched = truth?.matched.map((ranks) => ranks.includes(rank));
  return truth?.faults.filter(({ matched }) => matched === null || isMatched[matched]) ?? [];
};

function seriesTable() {
  const headings = ["Rank", "Series", "Events", "Worst score", "Not published", "Records"];
  return html("table", { class: "card" }, html("thead", {}, html("tr", {}, headings.map((text) => html("th", { scope: "col" }, text)))), html("tbody"));
}

function seriesRow(series, rank) {
  const kinds = Object.entries(series.counts).map(([type, number]) => kindBadge(type, kindCount(type, number)));
  const unpublished = sum(unpublishedCounts(series).map(([number]) => number));
  return html("tr", {}, [
    count(rank), html("a", { href: seriesLink(series) }, isolated(series.name || "(no name)")),
    kinds.length ? kinds : html("span", { class: "muted" }, "none"),
    kinds.length ? String(Math.floor(series.worst)) : "", unpublished ? count(unpublished) : "", count(series.records),
  ].map((cell) => html("td", {}, cell)));
}
