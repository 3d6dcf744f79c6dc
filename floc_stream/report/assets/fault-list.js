// The known faults of --truth: which were caught, how soon, and why the others were missed.

import { byId, html, isolated } from "./dom.js";
import { count, duration, moment, period } from "./format.js";
import { growingList } from "./rows.js";

export const faultLink = (fault) => `#fault=${fault.number}`;
export const fateOf = (fault) => (fault.pagedAt === null ? "missed" : "caught");
export const delayText = (seconds) => (seconds === null ? "–" : duration(seconds));
export const faultBadge = (fault) => html("span", { class: `severity ${fateOf(fault)}` }, fateOf(fault));
export const faultName = ({ number, note, match }) => [note, match].filter(Boolean).join(" · ") || `Fault ${number}`;

export function showFaults({ faults, trials }, everySeries) {
  const fill = growingList(byId("fault-list"), byId("more-faults"), "fault", (fault) => html("li", {},
    html("a", { href: faultLink(fault) }, faultBadge(fault),
      html("span", { class: "told" }, isolated(faultName(fault)), faultStory(fault, everySeries, 1)),
      html("span", { class: "when muted" }, period(fault.start, fault.end)))));
  const list = () => fill(byId("fault-order").value === "time" ? faults : faults.toSorted((a, b) => (b.pagedAt === null) - (a.pagedAt === null)));
  byId("fault-order").addEventListener("change", list);
  if (trials.length) byId("trials").append(...trialRows(trials));
  byId("faults").hidden = false;
  list();
}

function trialRows(trials) {
  const headings = ["--min-score", "Caught", "Missed", "Needless pages", "Repeat pages", "Median delay"];
  return [
    html("thead", {}, html("tr", {}, headings.map((text) => html("th", { scope: "col" }, text)))),
    html("tbody", {}, trials.map(({ minScore, isOwn, caught, missed, needless, repeats, medianDelay }) =>
      html("tr", { class: isOwn && "own" },
        html("th", { scope: "row" }, String(minScore), isOwn && " (this scan)"),
        [...[caught, missed, needless, repeats].map(count), delayText(medianDelay)].map((text) => html("td", {}, text))))),
  ];
}

/** Lines on when it paged. For a missed one: what held it back, and at most so many things that were seen. */
export function faultStory({ start, pagedAt, cause, seen, caughtWith }, everySeries, mostSeen = Infinity) {
  const line = (...parts) => html("span", { class: "muted" }, ...parts);
  if (pagedAt !== null) {
    return [line(`Paged at ${moment(pagedAt)}, ${duration(Math.abs(pagedAt - start))} ${pagedAt < start ? "before" : "after"} it began.`)];
  }
  return [
    ...seen.slice(0, mostSeen).map(([rank, text]) => line(html("b", {}, isolated(everySeries[rank].name)), " ", isolated(text), ".")),
    line(cause.join(" ") || "It is not explained, as too many faults were missed in too many series.",
      caughtWith.length > 0 && ` It is caught with --min-score ${caughtWith.join(" or ")}.`),
  ];
}
