// An event's card. The picture is drawn from the event alone: the worker keeps no raw values.

import { duration, html, measure, moment, plural, svg } from "./dom.js";

const WIDTH = 240, HEIGHT = 96, MARGIN = 8, ONSET = WIDTH / 2;
const GLYPHS = {
  jump: { up: "M1 11h6V3h6", down: "M1 3h6v8h6" },
  kink: { up: "M1 11h6l6-8", down: "M1 3h6l6 8" },
};

export function eventCard(event, lookUp) {
  const name = html("button", { class: "name", title: event.key }, html("bdi", {}, event.key));
  name.addEventListener("click", () => lookUp(event.key));
  const glyph = svg("svg", { viewBox: "0 0 14 14", "aria-hidden": true },
    svg("path", { d: GLYPHS[event.type][event.direction] }));
  return html("article", { class: `card event ${event.type}` },
    html("div", { class: "heading" },
      name, html("span", { class: "type" }, glyph, `${event.type} ${event.direction}`)),
    picture(event),
    html("p", { class: "heading" }, html("b", {}, size(event)), html("span", {}, levels(event))),
    html("p", { class: "heading muted" },
      html("time", { datetime: event.timestamp }, moment(event.timestamp)),
      html("span", { title: "From onset to alarm" }, lateness(event))));
}

function size(event) {
  if (event.size === null) return `statistic ${measure(event.statistic)}`;
  return `${event.size > 0 ? "+" : ""}${measure(event.size)}${event.type === "kink" ? " /s" : ""}`;
}

function levels({ type, before, after }) {
  if (!before || !after) return "";
  if (type === "kink") return `was ${measure(before.slope, 2)} /s`;
  // Enough digits to tell a small step on a large level.
  const ratio = Math.abs(before.level / (after.level - before.level)) || 1;
  const digits = Math.min(Math.max(3, 2 + Math.ceil(Math.log10(ratio))), 12);
  return `${measure(before.level, digits)} → ${measure(after.level, digits)}`;
}

const delayOf = (event) =>
  Math.max((Date.parse(event.timestamp) - Date.parse(event.onset_timestamp)) / 1000 || 0, 0);

function lateness(event) {
  if (event.onset_index === null) return "";
  if (event.onset_index === event.index) return "at onset";
  const delay = delayOf(event);
  return `after ${delay ? duration(delay) : plural(event.index - event.onset_index, "record")}`;
}

/** The seconds drawn on each side of the onset; 0 if the event gives no time scale. */
function reachOf(event) {
  const delay = delayOf(event), records = event.index - event.onset_index;
  if (delay) return delay * Math.max(2, 12 / Math.max(records, 1));
  const turn = Math.abs(event.after?.slope - event.before?.slope);
  return event.type === "kink" && turn ? (8 * event.noise) / turn : 0;
}

function picture(event) {
  const { before, after } = event, band = 2 * event.noise, reach = reachOf(event);
  if (!before) return null;
  const at = (line, side) => line.level + side * reach * line.slope;
  const ends = [[before, -1], [before, 0], [before, 1], ...(after ? [[after, 0], [after, 1]] : [])];
  const values = ends.map(([line, side]) => at(line, side));
  const low = Math.min(...values) - band, range = Math.max(...values) + band - low;
  if (!Number.isFinite(range)) return null;
  const x = (side) => ONSET + side * ONSET;
  const y = (value) => HEIGHT - MARGIN - (HEIGHT - 2 * MARGIN) * (range ? (value - low) / range : 0.5);
  const point = (line, side, shift = 0) => `${x(side)},${y(at(line, side) + shift)}`;
  const stroke = (kind, ...points) => svg("polyline", { class: kind, points: points.join(" ") });
  const fit = (line, side, kind) => svg("g", { class: kind },
    svg("polygon", {
      points: [[0, band], [side, band], [side, -band], [0, -band]]
        .map((corner) => point(line, ...corner)).join(" "),
    }),
    stroke("fit", point(line, 0), point(line, side)));
  const alarm = x(reach ? delayOf(event) / reach : 0);
  const label = `A ${event.type} ${event.direction}, with the fitted lines before and after it`;
  return svg("svg", { class: "picture", viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": label },
    event.onset_index === null ? null : stroke("onset", `${ONSET},0`, `${ONSET},${HEIGHT}`),
    stroke("expected", point(before, 0), point(before, 1)),
    fit(before, -1, "before"),
    after ? fit(after, 1, "after") : null,
    after ? stroke("fit", point(before, 0), point(after, 0)) : null,
    stroke("alarm", `${alarm},0`, `${alarm},${HEIGHT}`),
    svg("path", { class: "flag", d: `M${alarm - 4} 0h8l-4 6z` }));
}
