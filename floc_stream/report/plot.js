"use strict";
// One series as SVG: its data and fitted lines above, its statistic below.

const ROWS = { marks: 12, top: 26, bottom: 208, traceTop: 226, traceBottom: 286, height: 310 };
const MOST_EVIDENCE = 1.5;
const DAY = 86400;
const TIME_STEPS = [1, 2, 5, 15, 30, 60, 120, 300, 900, 1800, 3600, 7200, 10800, 21600, 43200]
  .concat([1, 2, 4, 7, 14, 28].map((days) => days * DAY));

const seconds = (text) => Date.parse(text) / 1000;
const iso = (time) => new Date(Math.round(time * 1000)).toISOString().replace("T", " ");
const clamp = (value, least, most) => Math.min(Math.max(value, least), most);

function number(value, digits = 4) {
  const size = Math.abs(value);
  if (size >= 1e10 || (size && size < 1e-4)) {
    return value.toExponential(digits - 1).replace(/\.?0*e/, "e");
  }
  return (value + 0).toLocaleString("en", { maximumSignificantDigits: digits });
}

function unpack([least, step, text]) {
  const bytes = atob(text);
  return Array.from({ length: bytes.length / 2 }, (_, i) => {
    const code = bytes.charCodeAt(2 * i) + 256 * bytes.charCodeAt(2 * i + 1);
    return code === 0xffff ? NaN : least + code * step;
  });
}

function shape(parent, tag, attributes, text = "") {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  return parent.appendChild(node);
}

function roundStep(least) {
  const unit = 10 ** Math.floor(Math.log10(least));
  return unit * [1, 2, 5, 10].find((times) => times * unit >= least * 0.999);
}

function ticks(from, to, step) {
  const first = Math.ceil(from / step);
  return Array.from({ length: Math.floor(to / step) - first + 1 }, (_, i) => (first + i) * step);
}

function timeTicks(from, to, most) {
  const least = (to - from) / most;
  const step = least < 0.5 ? roundStep(Math.max(least, 0.001))
    : TIME_STEPS.find((each) => each >= least) ?? roundStep(least / DAY) * DAY;
  return ticks(from, to, step).map((time) => {
    const isDate = step >= DAY || time % DAY === 0;
    const [start, end] = isDate ? [0, 10] : [11, step >= 60 ? 16 : step >= 1 ? 19 : 23];
    return [time, iso(time).slice(start, end)];
  });
}

/** Each stretch of consecutive places that pass the test. */
function runs(count, test) {
  const found = [];
  for (let i = 0; i < count; i++) {
    if (!test(i)) continue;
    if (found.at(-1)?.at(-1) !== i - 1) found.push([]);
    found.at(-1).push(i);
  }
  return found;
}

function valueRange(low, high) {
  let least = Math.min(...low.filter(isFinite)), most = Math.max(...high.filter(isFinite));
  if (least > most) least = most = 0;
  const size = Math.max(Math.abs(least), Math.abs(most));
  const margin = most - least > size * 1e-12 + 1e-290 ? (most - least) * 0.06 : size * 0.1 + 1;
  return [least - margin, most + margin];
}

function drawPlot(figure, readout, series) {
  const { plot } = series;
  const [xs, low, baseline, evidence] = [plot.x, plot.low, plot.baseline, plot.evidence].map(unpack);
  const [high, mean] = [plot.high, plot.mean].map((packed) => (packed ? unpack(packed) : low));
  const count = xs.length, from = xs[0], to = xs.at(-1) > from ? xs.at(-1) : from + 1;
  const [least, most] = valueRange(low, high);
  const step = roundStep((most - least) / 5);
  const digits = clamp(Math.ceil(Math.log10(Math.max(-least, most) / step)) + 1, 3, 15);
  const levels = ticks(least, most, step).map((level) => [level, number(level, digits)]);

  const width = figure.clientWidth, right = width - 6;
  const left = Math.max(36, 12 + 6.6 * Math.max(...levels.map(([, label]) => label.length)));
  const scale = (a, b, start, end) => (value) =>
    +(start + clamp((value - a) / (b - a), 0, 1) * (end - start)).toFixed(1);
  const x = scale(from, to, left, right), y = scale(least, most, ROWS.bottom, ROWS.top);
  const traceY = scale(0, MOST_EVIDENCE, ROWS.traceBottom, ROWS.traceTop);

  figure.replaceChildren();
  const svg = shape(figure, "svg", {
    width, height: ROWS.height, role: "img", "aria-label": `Plot of ${series.name}`,
  });
  const path = (kind, d, parent = svg) => shape(parent, "path", { class: kind, d });
  const label = (kind, at, row, text, parent = svg) =>
    shape(parent, "text", { class: kind, x: at, y: row }, text);
  const points = (run, values, toY) => run.map((i) => `${x(xs[i])} ${toY(values[i])}`).join("L");
  const known = (values) => runs(count, (i) => !isNaN(values[i]));
  const line = (values, toY) => known(values).map((run) => `M${points(run, values, toY)}h0`).join("");

  for (const run of runs(count, (i) => plot.warming[i] === "1")) {
    const start = x(xs[run[0]]), end = x(xs[run.at(-1) + 1] ?? to);
    path("warming", `M${start} ${ROWS.top}H${end}V${ROWS.traceBottom}H${start}z`);
  }
  for (const [level, text] of levels) {
    path("grid", `M${left} ${y(level)}H${right}`);
    label("end", left - 7, y(level) + 4, text);
  }
  const room = Math.max((right - left) / 72, 2);
  const places = plot.byTime ? timeTicks(from, to, room)
    : ticks(from, to, roundStep(Math.max((to - from) / room, 1))).map((i) => [i, `#${i}`]);
  for (const [place, text] of places) {
    path("grid", `M${x(place)} ${ROWS.traceBottom}v5`);
    label(x(place) > right - 26 ? "end" : "middle", x(place), ROWS.height - 6, text);
  }
  if (plot.high) {
    const outline = (run) => `M${points(run, high, y)}L${points([...run].reverse(), low, y)}z`;
    path("band", known(low).map(outline).join(""));
  }
  path("data", line(mean, y));
  path("baseline", line(baseline, y));
  path("grid", `M${left} ${ROWS.traceBottom}H${right}`);
  path("evidence", line(evidence, traceY));
  path("threshold", `M${left} ${traceY(1)}H${right}`);
  for (const level of [0, 1]) label("end", left - 7, traceY(level) + 4, level);

  // Many lines would hide the data behind them.
  svg.classList.toggle("crowded", series.events.length > (right - left) / 50);
  let labelledTo = 0;
  for (const event of series.events) {
    const group = shape(svg, "g", { class: `kind ${event.type}` });
    const alarm = x(plot.byTime ? seconds(event.time) : event.index);
    if (event.onset !== null) {
      const onset = plot.byTime ? seconds(event.onsetTime) : event.onset;
      path("onset", `M${x(onset)} ${ROWS.top}V${ROWS.bottom}`, group);
      if (event.after && plot.byTime && !series.cyclic) {
        const [level, slope] = event.after;
        const end = Math.max(onset, xs[Math.floor(event.decided / plot.width)]);
        const reached = level + slope * (end - onset);
        path("after", `M${x(onset)} ${y(level)}L${x(end)} ${y(reached)}`, group);
      }
    }
    path("alarm", `M${alarm} ${ROWS.marks}V${ROWS.traceBottom}`, group);
    path("mark", `M${alarm} ${ROWS.marks}${KINDS[event.type].outline}`, group);
    const next = series.events[series.events.indexOf(event) + 1];
    const free = next ? x(plot.byTime ? seconds(next.time) : next.index) : width + 10;
    const text = event.name, length = 16 + 6.8 * text.length;
    if (alarm + length < free) {
      label("label", alarm + 10, ROWS.marks + 4, text, group);
      labelledTo = alarm + length;
    } else {
      if (alarm - length > labelledTo) label("label end", alarm - 10, ROWS.marks + 4, text, group);
      labelledTo = alarm + 6;
    }
  }
  label("caption", left + 4, ROWS.traceTop + 12, "statistic ÷ threshold");

  const cursor = path("cursor", "");
  const resting = [
    series.counter && "rate a second",
    plot.width > 1 && `each point spans ${plot.width.toLocaleString("en")} records`,
    plot.byTime ? "times in UTC" : "drawn by record, since its clock does not run forward",
  ].filter(Boolean).join(" · ");
  svg.onpointermove = ({ clientX }) => {
    const at = clientX - svg.getBoundingClientRect().left;
    const away = (i) => Math.abs(x(xs[i]) - at);
    const i = xs.reduce((best, _, each) => (away(each) < away(best) ? each : best), 0);
    const values = new Set([low[i], high[i]].map((value) => number(value, digits + 1)));
    cursor.setAttribute("d", `M${x(xs[i])} ${ROWS.top}V${ROWS.traceBottom}`);
    readout.textContent = [
      plot.byTime && `about ${iso(xs[i]).slice(0, 19)}`,
      `record ${(i * plot.width).toLocaleString("en")}`,
      !isNaN(low[i]) && [...values].join(" to "),
      isNaN(evidence[i]) ? "warming up" : `statistic ${evidence[i].toFixed(2)} of threshold`,
    ].filter(Boolean).join(" · ");
  };
  svg.onpointerleave = () => {
    cursor.setAttribute("d", "");
    readout.textContent = resting;
  };
  readout.textContent = resting;
}
