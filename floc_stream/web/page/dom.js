// Elements and figures. Text only ever enters the page as a text node, never as markup.

export const byId = (id) => document.getElementById(id);

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children.filter((child) => child !== null));
  return node;
}

export const html = (tag, attributes = {}, ...children) =>
  filled(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export const terms = (pairs) =>
  pairs.flatMap(([term, value]) => [html("dt", {}, term), html("dd", {}, value)]);

const shown = new WeakMap();

/** Rebuild a node only when its data has changed, so that focus and selection survive. */
export function update(node, data, build) {
  const text = JSON.stringify(data);
  if (shown.get(node) === text) return;
  shown.set(node, text);
  node.replaceChildren(...build(data));
}

export async function get(path) {
  const reply = await fetch(`api/${path}`, { signal: AbortSignal.timeout(10_000) });
  const content = await reply.json();
  if (!reply.ok) throw new Error(content.error);
  return content;
}

export const sum = (numbers) => numbers.reduce((total, number) => total + number, 0);
export const count = (number) => Math.round(number).toLocaleString("en");
export const plural = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;
export const moment = (timestamp) => `${timestamp.slice(0, 19).replace("T", " ")} UTC`;

export function short(number) {
  if (number >= 10 && number < 100_000) return count(number);
  return number.toLocaleString("en", { notation: "compact", maximumFractionDigits: 1 });
}

export function measure(number, digits = 3) {
  if (number === null) return "–";
  const size = Math.abs(number);
  const text = size && (size < 1e-4 || size >= 1e12)
    ? number.toExponential(digits - 1)
    : number.toLocaleString("en", { maximumSignificantDigits: digits });
  return text.replace(/^-/, "−");
}

export function duration(seconds) {
  const units = [[86400, "d"], [3600, "h"], [60, "min"]];
  const [size, unit] = units.find(([size]) => seconds >= 2 * size) ?? [1, "s"];
  return `${measure(seconds / size, seconds / size < 100 ? 2 : 3)} ${unit}`;
}

/** In the shortest unit of time that makes it at least 1. */
export function slope(perSecond) {
  const units = [[1, "a second"], [60, "a minute"], [3600, "an hour"]];
  const [size, unit] = units.find(([size]) => Math.abs(perSecond) * size >= 1) ?? [86400, "a day"];
  return `${perSecond > 0 ? "+" : ""}${measure(perSecond * size, 2)} ${unit}`;
}
