// The look-up of one series. Its name is kept in the address, so that the answer can be shared.

import { byId, count, get, html, measure, moment, terms, update, slope } from "./dom.js";

const PHASES = { warming_up: "Warming up", monitoring: "Monitoring", deciding: "Deciding" };
const PRODUCERS = { murmur2: "Java clients", crc32: "librdkafka clients, --repartition" };

const wanted = () => new URLSearchParams(location.hash.slice(1)).get("series");
const fragment = (name) => `#${new URLSearchParams({ series: name })}`;

export function lookUp(name) {
  location.hash = fragment(name);
  byId("lookup").scrollIntoView({ block: "nearest" });
}

export function startLookup() {
  const follow = () => {
    byId("name").value = wanted() ?? "";
    refreshLookup();
  };
  document.querySelector("form").addEventListener("submit", (event) => {
    event.preventDefault();
    lookUp(byId("name").value);
  });
  addEventListener("hashchange", follow);
  follow();
}

export async function refreshLookup() {
  const name = wanted();
  if (name === null) return update(byId("answer"), null, () => []);
  const answer = await get(`series?${new URLSearchParams({ name })}`)
    .catch((error) => ({ name, error: error.message }));
  if (name === wanted()) update(byId("answer"), answer, explain);
}

const paragraph = (...parts) => html("p", {}, ...parts);

function explain(answer) {
  const title = html("h3", {}, html("bdi", {}, answer.name));
  if (answer.error) return [title, paragraph(`The look-up failed: ${answer.error}`)];
  if (answer.ignored_by) {
    const patterns = html("code", {}, answer.ignored_by.join(", "));
    return [title, paragraph("Ignored by the rule that matches ", patterns, ". It never fires.")];
  }
  return [title, ...(answer.found.length ? answer.found.flatMap(standing) : elsewhere(answer))];
}

function standing(series) {
  const isWarming = series.phase === "warming_up";
  const [term, value, goal, format] = isWarming
    ? ["Warm-up", series.warmup_seen, series.warmup, count]
    : ["Statistic / threshold", series.statistic, series.threshold, measure];
  return [
    paragraph(html("b", {}, `${PHASES[series.phase]}. `), reason(series)),
    html("dl", {}, ...terms([[term, `${format(value)} / ${format(goal)}`]])),
    html("progress", { value: value ?? 0, max: goal ?? 1, "aria-label": term }),
    html("dl", {}, ...terms([
      ["Records seen", count(series.records)],
      ["Last record", series.last_timestamp ? moment(series.last_timestamp) : "–"],
      ["Noise", measure(series.noise)],
      ["Learnt", series.learnt.join("; ") || "a line and its noise"],
      ...(series.unpublished ? [["Last not published", unpublished(series.unpublished)]] : []),
      ["Partition", `${series.topic} ${series.partition}`],
      ["Owner", `this worker, ${series.in_memory ? "in memory" : "on disk"}`],
    ])),
  ];
}

function unpublished({ type, size, onset_timestamp: onset, reason: why }) {
  return `a ${type} of ${type === "kink" ? slope(size) : measure(size)} at ${moment(onset)}, as ${why}`;
}

function reason(series) {
  if (series.phase === "deciding") return "It has raised an alarm, and is gathering evidence.";
  if (series.phase === "monitoring") return "An alarm needs the statistic to reach the threshold.";
  if (series.warmup_seen < series.warmup) {
    return "It is learning its baseline, and reports at most a plain jump meanwhile.";
  }
  return "It has the records, but is still learning its noise or its season.";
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
