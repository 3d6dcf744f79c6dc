// The page around the plots. Users' text reaches it only as text nodes.

const content = JSON.parse(document.getElementById("content").textContent);
const byId = (id) => document.getElementById(id);
const whole = (count) => count.toLocaleString("en");
const counted = (count, noun) => `${whole(count)} ${noun}${count === 1 ? "" : "s"}`;
const noun = (type, count) => (count === 1 || !KINDS[type].is_countable ? type : `${type}s`);
const time = (text) => (text ? text.slice(0, 19).replace("T", " ") : "–");
const folded = (text) => text.normalize("NFKC").toLowerCase();

function element(tag, className, ...children) {
  const node = document.createElement(tag);
  if (className) node.className = className;
  node.append(...children.filter(Boolean));
  return node;
}

function listPairs(id, pairs) {
  for (const [name, value] of pairs) {
    byId(id).append(element("div", "", element("dt", "", name), element("dd", "", value)));
  }
}

function eventRow(event) {
  const cells = [
    time(event.onsetTime),
    time(event.time),
    event.size,
    event.score === null ? "–" : whole(Math.floor(event.score)),
    whole(event.index),
    event.onset === null ? "–" : counted(event.decided - event.onset, "record"),
    event.sure === null ? "–" : `${Math.floor(event.sure * 100)}%`,
  ];
  const name = `${KINDS[event.type].symbol} ${event.name}`;
  const rest = cells.map((cell) => element("td", "", cell));
  const row = element("tr", "", element("td", `kind ${event.type}`, name), ...rest);
  row.title = event.summary;
  return row;
}

function eventTable({ events, counts }) {
  const total = Object.values(counts).reduce((sum, count) => sum + count, 0);
  const names = ["Change", "Onset (UTC)", "Alarm (UTC)", "Size", "Score", "Index", "Published after", "Type probability"];
  const head = element("thead", "", element("tr", "", ...names.map((name) => element("th", "", name))));
  const table = element("table", "", head, element("tbody", "", ...events.map(eventRow)));
  const cut = `Only the first ${whole(events.length)} of ${whole(total)} events are shown.`;
  return element(
    "div", "",
    element("div", "events", table), events.length < total && element("p", "note", cut),
  );
}

function showIncidents({ incidents, incidentCount }) {
  const row = (tag, cells) => element("tr", "", ...cells.map((cell) => element(tag, "", cell)));
  const rows = incidents.map(([opened, resolved, series, summary, severity]) =>
    row("td", [element("bdi", "", summary), severity, whole(series), time(opened), resolved ? time(resolved) : "open"]));
  const head = element("thead", "", row("th", ["Incident", "Severity", "Series", "Opened (UTC)", "Resolved (UTC)"]));
  const cut = incidents.length < incidentCount ? `, the worst ${incidents.length} shown` : ", worst first";
  byId("incidents").hidden = !incidents.length;
  byId("incidents").append(
    element("p", "", element("strong", "", counted(incidentCount, "incident")), cut),
    element("div", "listing", element("table", "", head, element("tbody", "", ...rows))),
  );
}

function makeCard(series) {
  const facts = [
    series.partition !== null && `partition ${series.partition}`,
    ...series.own.map((pair) => pair.join(" ")),
    !series.events.length && "no changes",
    series.plot ? counted(series.records, "record") : "no plot",
  ];
  const counts = Object.entries(series.counts).map(
    ([type, count]) => element("span", `count kind ${type}`, `${whole(count)} ${noun(type, count)}`),
  );
  const heading = element(
    "div", "heading",
    element("h2", "", element("bdi", "", series.name || "(no name)")),
    ...counts,
    element("span", "soft", facts.filter(Boolean).join(" · ")),
  );
  const learnt = series.learnt.length && element(
    "p", "soft learnt", element("strong", "", "Learnt: "), `${series.learnt.join("; ")}.`,
  );
  const reasons = (series.withheld ?? []).map(([count, why]) => `${counted(count, "change")}, as ${why}`);
  const withheld = reasons.length && element(
    "p", "soft withheld", element("strong", "", "Not published: "), `${reasons.join("; ")}.`,
  );
  const figure = series.plot && element("div", "figure");
  const readout = series.plot && element("p", "readout");
  const node = element("article", "", heading, learnt, withheld, figure, readout);
  return { series, node, figure, readout, words: folded(`${series.name} ${series.learnt.join(" ")}`) };
}

function fill(card) {
  if (card.series.events.length) card.table ??= card.node.appendChild(eventTable(card.series));
  const width = card.figure?.clientWidth;
  if (width && width !== card.width) drawPlot(card.figure, card.readout, card.series);
  card.width = width;
}

function search() {
  const wanted = folded(byId("search").value.trim());
  for (const card of cards.values()) card.node.hidden = !card.words.includes(wanted);
  const found = [...cards.keys()].filter((node) => !node.hidden).length;
  byId("found").textContent = wanted
    ? `${whole(found)} of ${whole(cards.size)} series`
    : found > 1 ? "Most events first" : "";
}

const { totals } = content;
listPairs("totals", Object.entries({
  Series: totals.series, Observations: totals.used,
  ...Object.fromEntries(content.kinds.map(
    (type) => [noun(type).replace(/^./, (first) => first.toUpperCase()), totals[type]],
  )),
  "Missing or late": totals.skipped,
}).map(([name, count]) => [name, whole(count)]));
byId("legend").prepend(...content.kinds.map((type) => {
  const item = element("li"), icon = shape(item, "svg", { viewBox: "-9 -9 18 18" });
  shape(icon, "path", { class: `mark kind ${type}`, d: `M0 0${KINDS[type].outline}` });
  item.append(type);
  item.title = KINDS[type].meaning;
  return item;
}));
if (content.incidents.length) showIncidents(content);
listPairs("settings", content.settings);

byId("notes").append(...content.notes.map((note) => element("p", "note", note)));

const cards = new Map(content.series.map(makeCard).map((card) => [card.node, card]));
const inView = new Set();
const watcher = new IntersectionObserver((entries) => {
  for (const { target, isIntersecting } of entries) {
    inView[isIntersecting ? "add" : "delete"](cards.get(target));
  }
  inView.forEach(fill);
}, { rootMargin: "600px" });
byId("series").append(...cards.keys());
for (const node of cards.keys()) watcher.observe(node);
addEventListener("resize", () => inView.forEach(fill));
byId("search").addEventListener("input", search);
search();
