// The fleet's incidents. The address holds the view: #ID for one incident, as alerts link to it,
// or the filter and the page, as in #q=line%3Dl4&page=2.

import { get, poll } from "./api.js";
import { chartLegend } from "./chart.js";
import { addressParameters, byId, html, update, updateEach } from "./dom.js";
import { count, duration, moment, plural } from "./format.js";
import { incidentCard } from "./incident-card.js";
import { quietingOf } from "./quieting.js";
import { CHANGE_BAND, limitKeys, markKeys } from "./story.js";

const PAGE_SIZE = 20, POLL_MS = 2000, SCROLL_REST_MS = 150, LONGEST_TITLE = 120;
const FILTERS = ["q", "severity", "from", "until"];

let answeredAt = null, shownAddress = null, scrollTimer;

function currentView() {
  const hash = location.hash.slice(1), parameters = addressParameters();
  if (hash && !hash.includes("=")) return { id: hash, filter: {}, page: 1 };
  const filter = Object.fromEntries([...parameters].filter(([name, value]) => value && FILTERS.includes(name)));
  return { id: null, filter, page: Math.max(parseInt(parameters.get("page"), 10) || 1, 1) };
}

function showState(state, tone, problems) {
  byId("state").textContent = state;
  byId("state").className = `pill ${tone}`;
  update(byId("problems"), problems, () => problems.map((line) => html("li", {}, line)));
}

function showHealth({ role, loading, open, problems, stale_seconds: stale }) {
  if (stale !== null) {
    const warning = `Kafka has not answered for ${duration(stale)}. These are the last known incidents.`;
    return showState("out of date", "bad", [warning, ...problems.filter((line) => !line.startsWith("Kafka has not"))]);
  }
  if (loading) return showState("starting", "", problems);
  return showState(`${count(open)} open${role === "standby" ? ", on the standby" : ""}`, open ? "bad" : "good", problems);
}

function noteFor({ id, filter, page }, { count: total, incidents, loading }) {
  const starting = "floc-stream alert is starting, and is still reading its incidents.";
  if (id) {
    const missing = loading
      ? `${starting} This one will show as soon as it is read. `
      : "This incident is not here. Only the latest 3,000 resolved ones are kept; the incidents topic has all. ";
    return [!total && html("b", {}, missing), html("a", { href: "#" }, "All incidents")];
  }
  if (!total && loading) return [starting];
  if (!total) return [Object.keys(filter).length ? "No incident fits this filter." : "No incidents."];
  const first = (page - 1) * PAGE_SIZE;
  return [total > incidents.length && `${count(Math.min(first + 1, total))} to ${count(Math.min(first + PAGE_SIZE, total))} of `, plural(total, "incident")];
}

function pageLinks({ filter, page }, total) {
  const link = (number, text) => html("a", { href: `#${new URLSearchParams({ ...filter, page: number })}` }, text);
  return [page > 1 ? link(page - 1, "← Previous") : html("span"), page * PAGE_SIZE < total && link(page + 1, "Older →")];
}

function titleOf({ id, filter }, [incident]) {
  if (!id) return filter.q ? `${filter.q} · Incidents` : "Incidents";
  if (!incident) return `Incident ${id}`;
  return `${incident.status === "open" ? incident.severity : "resolved"}: ${incident.summary.slice(0, LONGEST_TITLE)}`;
}

/** A browser restores a scroll position before the cards are there, so each history entry keeps its own. */
function rememberPlace() {
  if (shownAddress !== location.hash) return;
  // By card, since new incidents move the others down.
  const card = [...byId("incidents").children].find((each) => each.getBoundingClientRect().bottom > 0);
  history.replaceState({ scrollY, card: card?.dataset.id, top: card?.getBoundingClientRect().top }, "");
}

function restorePlace() {
  const place = history.state, card = [...byId("incidents").children].find((each) => each.dataset.id === place?.card);
  scrollTo(0, card && place.scrollY ? scrollY + card.getBoundingClientRect().top - place.top : place?.scrollY ?? 0);
}

async function refresh() {
  const view = currentView(), address = location.hash;
  const asked = view.id ? { only: view.id } : { ...view.filter, offset: (view.page - 1) * PAGE_SIZE, limit: PAGE_SIZE };
  let answer;
  try {
    answer = await get("incidents", asked);
  } catch (error) {
    if (error.isRefusal) return update(byId("note"), error.message, () => [error.message]);
    const known = answeredAt ? ` These are its incidents as of ${moment(answeredAt)}.` : "";
    return showState("no answer", "bad", [`floc-stream alert does not answer.${known}`]);
  }
  if (address !== location.hash) return;
  answeredAt = Date.now() / 1000;
  showHealth(answer);
  document.title = `${titleOf(view, answer.incidents)} · floc-stream`;
  update(byId("note"), [view, answer.count, answer.loading], () => noteFor(view, answer));
  update(byId("pages"), [view, answer.count], () => pageLinks(view, answer.count));
  const events = answer.incidents.flatMap((incident) => incident.events);
  const keys = [...markKeys(events.map((event) => event.context)), ...limitKeys(events)];
  update(byId("legend"), keys, () => [chartLegend(CHANGE_BAND, keys)]);
  const cards = answer.incidents.map((incident) => [incident, Boolean(view.id)]);
  updateEach(byId("incidents"), cards, (card) => incidentCard(...card));
  const alone = answer.incidents.find((incident) => incident.quieting);
  byId("quieting").hidden = !alone;
  update(byId("quieting"), [alone?.quieting, alone?.series_count], () => (alone ? quietingOf(alone) : []));
  if (shownAddress !== address) restorePlace();
  shownAddress = address;
}

function followAddress() {
  const { id, filter } = currentView();
  for (const name of FILTERS) byId("filter").elements[name].value = filter[name] ?? "";
  byId("filter").hidden = Boolean(id);
  refresh();
}

byId("filter").addEventListener("submit", (event) => event.preventDefault());
byId("filter").addEventListener("input", () => {
  const given = [...new FormData(byId("filter"))].filter(([, value]) => value);
  history.replaceState(null, "", `#${new URLSearchParams(given)}`);
  shownAddress = location.hash;
  refresh();
});
history.scrollRestoration = "manual";
addEventListener("click", rememberPlace, { capture: true });
addEventListener("scroll", () => {
  clearTimeout(scrollTimer);
  scrollTimer = setTimeout(rememberPlace, SCROLL_REST_MS);
});
addEventListener("hashchange", followAddress);
followAddress();
poll(refresh, POLL_MS);
