// The page around the plots. Users' text reaches it only as text nodes.

const content = JSON.parse(document.getElementById("content").textContent);
const byId = (id) => document.getElementById(id);
const whole = (count) => count.toLocaleString("en");
const counted = (count, noun) => `${whole(count)} ${noun}${count === 1 ? "" : "s"}`;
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
  const time = (text) => (text ? text.slice(0, 19).replace("T", " ") : "–");
  const sign = event.size > 0 ? "+" : "", unit = event.type === "kink" ? "/s" : "";
  const cells = [
    time(event.onsetTime),
    time(event.time),
    event.size === null ? "–" : sign + number(event.size) + unit,
    whole(event.index),
    event.onset === null ? "–" : counted(event.decided - event.onset, "record"),
    event.sure === null ? "–" : `${Math.floor(event.sure * 100)}%`,
  ];
  const name = `${event.type === "jump" ? "■" : "▲"} ${event.type} ${event.direction}`;
  const rest = cells.map((cell) => element("td", "", cell));
  return element("tr", "", element("td", event.type, name), ...rest);
}

function eventTable({ events, jump, kink }) {
  const names = ["Change", "Onset (UTC)", "Alarm (UTC)", "Size", "Index", "Published after", "Type probability"];
  const head = element("thead", "", element("tr", "", ...names.map((name) => element("th", "", name))));
  const table = element("table", "", head, element("tbody", "", ...events.map(eventRow)));
  const cut = `Only the first ${whole(events.length)} of ${whole(jump + kink)} events are shown.`;
  return element(
    "div", "",
    element("div", "events", table), events.length < jump + kink && element("p", "note", cut),
  );
}

function makeCard(series) {
  const facts = [
    series.partition !== null && `partition ${series.partition}`,
    ...series.own.map((pair) => pair.join(" ")),
    !series.events.length && "no changes",
    series.plot ? counted(series.records, "record") : "no plot",
  ];
  const counts = ["jump", "kink"].map(
    (type) => series[type] && element("span", `count ${type}`, counted(series[type], type)),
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
  Series: totals.series, Observations: totals.used, Jumps: totals.jump, Kinks: totals.kink,
  "Missing or late": totals.skipped,
}).map(([name, count]) => [name, whole(count)]));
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
