// Building elements. Text only ever enters a page as a text node, never as markup.

export const byId = (id) => document.getElementById(id);

/** An attribute such as `onclick` is a listener. Children that are null or false are left out. */
function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") node.addEventListener(name.slice(2), value);
    else if (value !== null && value !== false) node.setAttribute(name, value);
  }
  node.append(...children.flat().filter((child) => child || child === 0));
  return node;
}

export const html = (tag, attributes = {}, ...children) =>
  filled(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/** A user's text, which may run from right to left. */
export const isolated = (text) => html("bdi", {}, text);

export const terms = (pairs) =>
  pairs.flatMap(([term, value]) => [html("dt", {}, term), html("dd", {}, value)]);

const builtFrom = new WeakMap();

/** Rebuild a node only when its data has changed, so that focus and selection survive. */
export function update(node, data, build) {
  const text = JSON.stringify(data);
  if (builtFrom.get(node) === text) return;
  builtFrom.set(node, text);
  node.replaceChildren(...build(data).filter(Boolean));
}

const itemsIn = new WeakMap();

/** The same for each item of a list, so that one item's change leaves the others' charts alone. */
export function updateEach(node, items, build) {
  const old = itemsIn.get(node) ?? new Map();
  const nodes = new Map(items.map((item) => {
    const text = JSON.stringify(item);
    return [text, old.get(text) ?? build(item)];
  }));
  itemsIn.set(node, nodes);
  for (const [text, child] of old) if (!nodes.has(text)) child.remove();
  [...nodes.values()].forEach((child, index) => {
    if (node.children[index] !== child) node.insertBefore(child, node.children[index] ?? null);
  });
}

/** The parameters after the # in the page's address. */
export const addressParameters = () => new URLSearchParams(location.hash.slice(1));
