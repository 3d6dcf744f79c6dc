// The worker's verdict on a change, in the same words on every page. No page decides one itself.

import { html } from "./dom.js";
import { digitsFor, measure, moment, secondsOf } from "./format.js";

export const VERDICT_WORDS = { open: "open", recovered: "recovered", new_normal: "new normal", merged: "merged" };
export const VERDICT_TONES = { open: "bad", recovered: "good", new_normal: "warning", merged: "info" };

export const verdictWord = (status, text = VERDICT_WORDS[status]) =>
  html("strong", { class: `verdict ${VERDICT_TONES[status]}` }, text);

/** These may be taken as the new normal, and still hold until they end. */
const STILL_WORDS = { stuck: "stuck", silent: "silent", outlier: "an outlier" };

export const verdictOfChange = ({ type, status }) =>
  html("span", {}, verdictWord(status), status === "new_normal" && type in STILL_WORDS && `, and still ${STILL_WORDS[type]}`);

/** A change of another kind is not about the level, so no level was expected instead. */
export const movesLevel = (type) => ["jump", "kink", "spike"].includes(type);

/** Such as "read 170 at 2026-01-05 10:00 UTC, where 50 was expected". */
function latestText({ at, value, expected }, isRate, type) {
  const when = moment(secondsOf(at));
  if (value === null) return `gave no ${isRate ? "rate" : "reading"} at ${when}`;
  const isCompared = (movesLevel(type) || type === "outlier") && expected !== null;
  const digits = isCompared && value !== expected ? Math.min(digitsFor(value, value - expected), 8) : 6;
  const read = `${isRate ? "counted" : "read"} ${measure(value, digits)}${isRate ? " a second" : ""} at ${when}`;
  if (!isCompared) return read;
  return `${read}, where ${measure(expected, digits)} was ${type === "outlier" ? "the median of its peers" : "expected"}`;
}

/** A follow-up's `latest`, as it bears on a change of this type. */
export function latestOfChange({ type, status, latest }, isRate) {
  if (type === "silent") return `${status === "recovered" ? "reported again" : "last reported"} at ${moment(secondsOf(latest.at))}`;
  return latestText(latest, isRate, type);
}

/** Each time that an incident has paged. */
export function pagesLine({ pages }) {
  const texts = pages.map(({ at, severity, why }) => `${moment(secondsOf(at))} (${severity}, ${why})`);
  return pages.length > 0 && html("p", { class: "pages muted" }, `Pages: ${texts.join("; ")}`);
}
