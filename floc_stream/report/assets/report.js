// The backtest report. report/content.py makes its data.

import { kindCount } from "./badges.js";
import { chartLegend } from "./chart.js";
import { byId, html, terms } from "./dom.js";
import { capital, count, duration, measure, period, plural, sum } from "./format.js";
import { showIncidents } from "./incident-list.js";
import { startSeriesBrowser } from "./series-browser.js";

const SEVERITY_FATES = { critical: "would wake someone", warning: "would be delivered", info: "only listed" };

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
    html("p", { class: `figure ${number ? tone : ""}` }, count(number), " ", html("small", {}, rate)),
    html("p", { class: "muted" }, note));
}

function tiles({ paging, changes }) {
  const seconds = paging.end - paging.start, total = sum(Object.values(changes));
  const kinds = Object.entries(changes).map(([type, number]) => kindCount(type, number)).join(", ");
  return [
    ...Object.entries(SEVERITY_FATES).map(([severity, fate]) => {
      const number = paging.counts[severity] ?? 0;
      return tile(`${capital(severity)} incidents`, severity, number, rateText(number, seconds), fate);
    }),
    tile("Events, without endings", "", total, rateText(total, seconds), kinds),
  ];
}

function showReport(content) {
  const incidents = content.paging?.incidents ?? [];
  byId("scope").textContent = scopeText(content);
  byId("notes").append(...content.notes.map((note) => html("p", { class: "note" }, note)));
  if (content.paging) byId("tiles").append(...tiles(content));
  if (incidents.length) showIncidents(content.paging);
  const shades = content.hasWindows ? ["planned", "warming"] : ["warming"];
  byId("legend").append(chartLegend("ordinary band", ["suppressed", ...shades, ...content.limitKeys, ...content.contextKeys]));
  byId("settings").append(...content.settings.map((pair) => html("div", {}, terms([pair]))));
  for (const form of document.forms) form.addEventListener("submit", (event) => event.preventDefault());
  startSeriesBrowser(content.series, incidents);
}

showReport(JSON.parse(byId("content").textContent));
