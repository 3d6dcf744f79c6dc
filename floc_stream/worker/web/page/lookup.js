// The look-up of one series. Its name is kept in the address, so that the answer can be shared.

import { get } from "./api.js";
import { addressParameters, byId, html, isolated, update } from "./dom.js";
import { chartOfStanding, particularsOf, verdictOn } from "./standing.js";

const PRODUCERS = { murmur2: "Java clients", crc32: "librdkafka clients, --repartition" };
const TYPING_MS = 150, SEARCH_AGE_MS = 10_000, MOST_NAMES = 20;

let search = null; // The latest search for a part of a name. It reads every name, so it is not repeated at each poll.

const wanted = () => addressParameters().get("series");
const fragment = (name) => `#${new URLSearchParams({ series: name })}`;
const paragraph = (...parts) => html("p", {}, ...parts);

export function lookUp(name) {
  location.hash = fragment(name);
  byId("lookup").scrollIntoView({ block: "nearest" });
}

export function startLookup() {
  const follow = () => {
    byId("name").value = wanted() ?? "";
    refreshLookup();
  };
  let timer;
  byId("name").addEventListener("input", () => {
    clearTimeout(timer);
    timer = setTimeout(suggestNames, TYPING_MS);
  });
  document.querySelector("form").addEventListener("submit", (event) => {
    event.preventDefault();
    lookUp(byId("name").value);
  });
  addEventListener("hashchange", follow);
  follow();
}

async function suggestNames() {
  const text = byId("name").value, { names } = await get("names", { text }).catch(() => ({ names: [] }));
  if (text === byId("name").value) update(byId("names"), names, () => names.map((value) => html("option", { value })));
}

/** The answer for the series of this name, or else for the only one whose name holds the text. */
async function answerFor(text) {
  const exact = await get("series", { name: text });
  if (exact.found.length || exact.ignored_by) return exact;
  if (search?.text !== text || Date.now() - search.at > SEARCH_AGE_MS) search = { text, at: Date.now(), names: get("names", { text: text.trim() }) };
  const { names } = await search.names;
  return names.length === 1 ? { ...await get("series", { name: names[0] }), exact } : { ...exact, names };
}

export async function refreshLookup() {
  const text = wanted();
  const answer = text === null ? null : await answerFor(text).catch((error) => ({ name: text, error: error.message }));
  if (text !== wanted()) return;
  const name = answer?.name;
  // A series has a state in each partition that it has reached. The one last heard from counts.
  const series = answer?.found?.toSorted((a, b) => Date.parse(b.last_timestamp) - Date.parse(a.last_timestamp))[0];
  update(byId("verdict"), answer, () => (answer ? [html("h3", {}, isolated(name)), answer.exact && onlyName(answer.exact), ...(series ? verdictOn(series) : whyNone(answer))] : []));
  update(byId("particulars"), answer, () => (series ? particularsOf(series, answer) : []));
  // A new chart would take the cursor and the zoom from someone who is reading it.
  const chart = byId("standing-chart"), isInUse = chart.matches(":hover, :focus-within") && chart.dataset.name === name;
  if (!isInUse) update(chart, answer, () => (series ? chartOfStanding(series, answer) : []));
  chart.dataset.name = name;
}

function onlyName({ name, other_workers: others, worker }) {
  const links = others.flatMap((url) => [" ", workerLink(url, worker, name)]);
  return html("p", { class: "muted" }, "It is the only name on this worker that holds “", isolated(name), "”.", links.length > 0 && [" The other workers:", ...links]);
}

function workerLink(url, here, name) {
  if (url === null) return "owner unknown";
  if (url === here) return "this worker";
  return /^https?:\/\//.test(url) ? html("a", { href: `${url}/${fragment(name)}` }, url) : url;
}

function whyNone(answer) {
  if (answer.error) return [paragraph(`The look-up failed: ${answer.error}`)];
  if (!answer.ignored_by) return elsewhere(answer);
  return [paragraph("Ignored by the rule that matches ", html("code", {}, answer.ignored_by.join(", ")), ". It never fires.")];
}

function elsewhere({ name, worker, complete, candidates, other_workers: others, names = [] }) {
  const link = (url) => workerLink(url, worker, name);
  const list = (items) => html("ul", {}, ...items.map((parts) => html("li", {}, ...parts)));
  const otherWorkers = others.length ? [paragraph("The other workers:"), list(others.map((url) => [link(url)]))] : [];
  if (names.length) {
    return [
      paragraph(names.length < MOST_NAMES ? `${names.length} names on this worker hold this text:` : `At least ${MOST_NAMES} names on this worker hold this text. Type more to narrow them:`),
      list(names.map((each) => [html("a", { href: fragment(each) }, isolated(each))])),
      ...otherWorkers,
    ];
  }
  return [
    paragraph(html("b", {}, "Not found on this worker. "), complete
      ? "No name here holds this text."
      : "It is rebalancing or recovering, so some partitions were not searched."),
    paragraph("If records are partitioned by this name, they go to:"),
    list(candidates.map((each) => [
      `${each.topic} partition ${each.partition}: `, link(each.worker), html("br"),
      html("small", { class: "muted" }, `by ${each.partitioner} (${PRODUCERS[each.partitioner]})`),
    ])),
    ...otherWorkers,
  ];
}
