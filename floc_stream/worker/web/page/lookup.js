// The look-up of one series. Its name is kept in the address, so that the answer can be shared.

import { get } from "./api.js";
import { addressParameters, byId, html, isolated, update } from "./dom.js";
import { chartOfStanding, particularsOf, verdictOn } from "./standing.js";

const PRODUCERS = { murmur2: "Java clients", crc32: "librdkafka clients, --repartition" };
const TYPING_MS = 150;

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

export async function refreshLookup() {
  const name = wanted();
  const answer = name === null ? null : await get("series", { name }).catch((error) => ({ name, error: error.message }));
  if (name !== wanted()) return;
  // A series has a state in each partition that it has reached. The one last heard from counts.
  const series = answer?.found?.toSorted((a, b) => Date.parse(b.last_timestamp) - Date.parse(a.last_timestamp))[0];
  update(byId("verdict"), answer, () => (answer ? [html("h3", {}, isolated(name)), ...(series ? verdictOn(series) : whyNone(answer))] : []));
  update(byId("particulars"), answer, () => (series ? particularsOf(series, answer) : []));
  // A new chart would take the cursor and the zoom from someone who is reading it.
  const chart = byId("standing-chart"), isInUse = chart.matches(":hover, :focus-within") && chart.dataset.name === name;
  if (!isInUse) update(chart, answer, () => (series ? chartOfStanding(series, answer) : []));
  chart.dataset.name = name;
}

function whyNone(answer) {
  if (answer.error) return [paragraph(`The look-up failed: ${answer.error}`)];
  if (!answer.ignored_by) return elsewhere(answer);
  return [paragraph("Ignored by the rule that matches ", html("code", {}, answer.ignored_by.join(", ")), ". It never fires.")];
}

function elsewhere({ name, worker, complete, candidates, other_workers: others }) {
  const link = (url) => {
    if (url === null) return "owner unknown";
    if (url === worker) return "this worker";
    return /^https?:\/\//.test(url) ? html("a", { href: `${url}/${fragment(name)}` }, url) : url;
  };
  const list = (items) => html("ul", {}, ...items.map((parts) => html("li", {}, ...parts)));
  return [
    paragraph(html("b", {}, "Not found on this worker. "), complete
      ? "Names must match exactly."
      : "It is rebalancing or recovering, so some partitions were not searched."),
    paragraph("If records are partitioned by this name, they go to:"),
    list(candidates.map((each) => [
      `${each.topic} partition ${each.partition}: `, link(each.worker), html("br"),
      html("small", { class: "muted" }, `by ${each.partitioner} (${PRODUCERS[each.partitioner]})`),
    ])),
    ...(others.length ? [paragraph("The other workers:"), list(others.map((url) => [link(url)]))] : []),
  ];
}
