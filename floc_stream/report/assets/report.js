// The backtest report. report/content.py makes its data.

import { kindCount } from "./badges.js";
import { chartLegend } from "./chart.js";
import { KEY_HELP } from "./chart-input.js";
import { byId, html, terms } from "./dom.js";
import { delayText, showFaults } from "./fault-list.js";
import { capital, count, duration, measure, period, plural, sum } from "./format.js";
import { showIncidents } from "./incident-list.js";
import { startSeriesBrowser } from "./series-browser.js";

function scopeText({ series, observations, paging }) {
  const { used, missing, late, planned } = observations;
  return [
    paging?.end > paging?.start && `${duration(paging.end - paging.start)}, from ${period(paging.start, paging.end)}`,
    `${count(series.length)} series`,
    plural(used, "observation"),
    missing + late > 0 && `${count(missing + late)} missing or late`,
    planned > 0 && `${count(planned)} in planned windows`,
  ].filter(Boolean).join(" · ");
}

function rateText(number, seconds) {
  const aDay = (number * 86400) / seconds;
  if (!number || !Number.isFinite(aDay)) return "";
  return aDay >= 1 ? `${measure(aDay, 2)} a day` : `${measure(7 * aDay, 2)} a week`;
}

function tile(title, tone, number, rate, note) {
  return html("div", { class: "card" }, html("h2", {}, title),
    html("p", { class: `figure ${number ? tone : ""}` }, typeof number === "number" ? count(number) : number, " ", html("small", {}, rate)),
    html("p", { class: "muted" }, note));
}

function tiles({ paging, changes, notAsked }) {
  const seconds = paging.end - paging.start, total = sum(Object.values(changes));
  const kinds = Object.entries(changes).map(([type, number]) => kindCount(type, number)).join(", ");
  const counted = (title, tone, number, note) => tile(title, tone, number, rateText(number, seconds), note);
  const pages = (severity, note) => counted(`${capital(severity)} pages`, severity, paging.pages[severity] ?? 0, note);
  return [
    pages("critical", "would wake someone"), pages("warning", "would be delivered"),
    paging.pages.info ? pages("info", "would be delivered")
      : counted("Incidents with no page", "info", paging.unpaged, `only listed, of ${plural(paging.incidentCount, "incident")}`),
    counted("Events, without endings", "", total, kinds + (notAsked.length ? `; not asked for: ${notAsked.join(", ")}` : "")),
  ];
}

function truthTiles({ caught, missed, needless, repeats, medianDelay, longestDelay }, paging) {
  return [
    tile("Faults caught", "good", caught, `of ${count(caught + missed)}`, "a page came during the fault, or within 10 records of it"),
    tile("Faults missed", "bad", missed, "", "no page came"),
    tile("Needless pages", "warning", needless, rateText(needless, paging.end - paging.start), `for no known fault${repeats ? `; and ${plural(repeats, "repeat page")} for caught faults` : ""}`),
    tile("Median delay", "", delayText(medianDelay), "", caught > 0 && `from a fault's start to its page; the longest was ${delayText(longestDelay)}`),
  ];
}

function showReport(content) {
  const { paging, truth } = content;
  content.series.forEach((series, rank) => Object.assign(series, { rank }));
  truth?.faults.forEach((fault, index) => Object.assign(fault, { number: index + 1 }));
  byId("scope").textContent = scopeText(content);
  byId("notes").append(...content.notes.map((note) => html("p", { class: "note" }, note)));
  if (paging) byId("tiles").append(...tiles(content), ...(truth ? truthTiles(truth, paging) : []));
  if (truth) showFaults(truth, content.series);
  if (paging?.incidents.length || truth?.faults.length) showIncidents(paging, truth?.faults ?? null);
  const shades = content.hasWindows ? ["planned", "warming"] : ["warming"];
  const keys = ["suppressed", "held", ...(truth ? ["fault caught", "fault missed"] : []), ...shades, ...content.limitKeys, ...content.contextKeys];
  byId("legend").append(chartLegend("ordinary band", keys),
    html("p", { id: "keys", class: "muted" }, `Point at a reading to see why it was or was not reported, and drag to zoom. Keys, in a chart that has the focus: ${KEY_HELP}.`));
  byId("settings").append(...content.settings.map((pair) => html("div", {}, terms([pair]))));
  for (const form of document.forms) form.addEventListener("submit", (event) => event.preventDefault());
  startSeriesBrowser(content);
}

showReport(JSON.parse(byId("content").textContent));
