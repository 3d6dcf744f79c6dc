// The small marks that name an event's kind and an incident's severity.

import { html, svg } from "./dom.js";
import { KINDS } from "./kinds.js";

export const kindOf = (type) => KINDS[type] ?? KINDS.jump;

export function kindBadge(type, text) {
  const icon = svg("svg", { viewBox: "-8 -8 16 16", "aria-hidden": true },
    svg("path", { d: `M0 0${kindOf(type).outline}` }));
  return html("span", { class: `type ${kindOf(type).name}`, title: kindOf(type).meaning }, icon, text);
}

/** Such as "3 jumps", or "3 stuck". */
export const kindCount = (type, number) =>
  `${number.toLocaleString("en")} ${type}${number !== 1 && kindOf(type).is_countable ? "s" : ""}`;

export const severityBadge = (severity, score) =>
  html("span", { class: `severity ${severity}` }, `${severity} ${Math.floor(score)}`);
