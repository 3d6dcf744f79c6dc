// Polls the worker while the page is visible. Rates are worked out here, from its counters.

import { get, poll } from "./api.js";
import { kindCount } from "./badges.js";
import { chartLegend } from "./chart.js";
import { byId, html, svg, terms, update, updateEach } from "./dom.js";
import { eventCard, withVerdicts } from "./events.js";
import { count, duration, plural, short, sum } from "./format.js";
import { lookUp, refreshLookup, startLookup } from "./lookup.js";
import { CHANGE_BAND, markKeys } from "./story.js";

const POLL_MS = 1000, SAMPLES = 120;
const OUTCOMES = {
  used: "Used", missing: "Missing a value", late: "Late", ignored: "Ignored",
  planned: "In a planned window", dead_lettered: "Dead-lettered",
};

let rates = [], previous = null;

const say = (id, text) => update(byId(id), text, () => [text]);

function showState(text, tone, problems) {
  say("state", text);
  byId("state").className = `pill ${tone}`;
  update(byId("problems"), problems, () => problems.map((line) => html("li", {}, line)));
}

function stateOf({ problems, ready, partitions }) {
  if (problems.length) return ["Stuck", "bad"];
  if (ready) return partitions.length ? ["Running", "good"] : ["Standing by", ""];
  return [partitions.some((each) => each.state === "recovering") ? "Recovering" : "Rebalancing", ""];
}

function showThroughput(status) {
  const now = { total: sum(Object.values(status.records)), at: status.uptime_seconds };
  const isSameRun = previous && now.at > previous.at && now.total >= previous.total;
  rates = isSameRun ? [...rates, (now.total - previous.total) / (now.at - previous.at)] : [];
  rates = rates.slice(-SAMPLES);
  previous = now;
  say("rate", rates.length ? short(rates.at(-1)) : "–");
  const top = Math.max(...rates) || 1, step = 200 / Math.max(rates.length - 1, 1);
  const points = rates.map((rate, place) => `${place * step},${29 - (27 * rate) / top}`).join(" ");
  byId("sparkline").replaceChildren(...(rates.length < 2 ? [] : [
    svg("polygon", { points: `0,30 ${points} 200,30` }), svg("polyline", { points }),
  ]));
}

function partitionRow({ topic, partition, state, lag, recovery_remaining: left }) {
  const cells = [
    `${topic} ${partition}`, left ? `${state}, ${short(left)} left` : state,
    lag === null ? "–" : count(lag),
  ];
  return html("tr", {}, ...cells.map((cell) => html("td", {}, cell)));
}

function showStatus(status) {
  const { series, events, partitions } = status;
  document.title = `${status.app_id} · floc-stream`;
  say("app", status.app_id);
  say("route", `${status.inputs.join(", ")} → ${status.output}`);
  say("worker", `${status.worker} · version ${status.version} · up ${duration(status.uptime_seconds)}`);
  showState(...stateOf(status), status.problems);
  showThroughput(status);
  const lags = partitions.map((each) => each.lag).filter((lag) => lag !== null);
  say("lag", lags.length ? short(sum(lags)) : "–");
  say("lag-note", `in ${plural(lags.length, "partition")}`);
  say("monitored", short(series.monitoring + series.deciding));
  const onDisk = series.on_disk ? `, ${short(series.on_disk)} on disk` : "";
  say("series-note", `${short(series.warming_up)} warming up${onDisk}`);
  say("published", short(sum(Object.values(events))));
  say("events-note", Object.entries(events).map((pair) => kindCount(...pair)).join(", "));
  update(byId("partitions"), partitions, () => partitions.map(partitionRow));
  update(byId("records"), status.records, (records) =>
    terms(Object.entries(OUTCOMES).map(([outcome, label]) => [label, count(records[outcome])])));
}

async function refresh() {
  let status, events, verdicts;
  try {
    [status, { events, verdicts }] = await Promise.all([get("status"), get("events")]);
  } catch {
    say("rate", "–");
    return showState("Unreachable", "bad", ["The worker does not answer. These figures are old."]);
  }
  showStatus(status);
  const keys = markKeys(events.map((event) => event.context));
  update(byId("legend"), keys, () => [chartLegend(CHANGE_BAND, keys)]);
  byId("no-events").hidden = events.length > 0;
  updateEach(byId("events"), withVerdicts(events, verdicts), ([event, verdict]) => eventCard(event, lookUp, verdict));
  await refreshLookup();
}

startLookup();
poll(refresh, POLL_MS);
