// The chart of page.html. Users' text reaches Plotly only through inert(). A "place" is a row of the table of jobs, and
// so also a bar.
"use strict";

const BLUE = "#3b6ea5", ORANGE = "#d9631e", PALE_ORANGE = "#e39a68", PALE_BLUE = "#8fb8dc", GREY = "#e2e2e2", INK = "#222222";
const MOST_LABELS = 250, CHARACTER_PIXELS = 6.4, LONGEST_NAME = 28, LONGEST_DETAIL = 70;
const LEAST_HEIGHT = 350, MOST_DETAILS = 13; // Plotly drops a hover label that is taller than the chart.
const RESOURCE_PIXELS = 64, RESOURCE_GAP = 14, MARGINS = { t: 44, r: 16, b: 56, l: 40 };
const MANY_BARS = 1500; // More get thinner outlines.
const DAY = 86400000; // A date axis counts milliseconds.

const byId = (id) => document.getElementById(id);
const plan = JSON.parse(byId("plan").textContent), chart = byId("chart");
const { header, rows } = plan.jobs;
const late = new Set(plan.late), ofLate = new Set(plan.stepsOfLate.flat()), started = new Set(plan.started);
const changes = new Map(Object.entries(plan.changes));
const AXIS_TYPE = plan.axis.dated ? "date" : "linear";

const inert = (text) => String(text).replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
const cut = (text, most) => ([...String(text)].length > most ? [...String(text)].slice(0, most - 1).join("") + "…" : text);
// Plotly would read a number on a date axis in the browser's time zone.
const onAxis = (time) => (plan.axis.dated ? new Date(time).toISOString().slice(0, -1) : time);
const offAxis = (value) => (typeof value === "string" ? chart._fullLayout.xaxis.d2c(value) : value);
const traceOf = (uid) => chart.data.findIndex((trace) => trace.uid === uid);

// One outline holds all of a kind's rectangles, since thousands of shapes would be slow.
function outlines(bars, half) {
  return {
    x: bars.flatMap(([, start, end]) => [...[start, end, end, start, start].map(onAxis), null]),
    y: bars.flatMap(([row]) => [row - half, row - half, row + half, row + half, row - half, null]),
  };
}

function areas(name, bars, half, fillcolor) {
  return { name, ...outlines(bars, half), fill: "toself", fillcolor, mode: "none", hoverinfo: "skip", showlegend: bars.length > 0 };
}

function hoverText(row) {
  const details = header.flatMap((label, k) => (k && row[k] !== "" ? inert(cut(`${label}: ${row[k]}`, LONGEST_DETAIL)) : []));
  return [`<b>${inert(cut(row[0], LONGEST_DETAIL))}</b>`, ...details.slice(0, MOST_DETAILS)].join("<br>");
}

// A trace with the bars at those places, in one colour.
function jobBars(name, color, places) {
  // A milestone has no width, so only its outline can show it.
  const isInstant = (k) => plan.bars[k][1] === plan.bars[k][2];
  const thin = plan.bars.length > MANY_BARS ? 0.2 : 0.8;
  const line = places.some(isInstant)
    ? { color: places.map((k) => (isInstant(k) ? color : "white")), width: places.map((k) => (isInstant(k) ? 4 : thin)) }
    : { color: "white", width: thin };
  return {
    type: "bar", orientation: "h", width: 0.72, name, meta: places, showlegend: places.length > 0,
    y: places.map((k) => plan.bars[k][0]),
    base: places.map((k) => onAxis(plan.bars[k][1])),
    x: places.map((k) => plan.bars[k][2] - plan.bars[k][1]),
    hovertext: places.map((k) => hoverText(rows[k])),
    hoverinfo: "text",
    marker: { color, line },
    unselected: { marker: { opacity: 0.15 } },
  };
}

function jobTraces() {
  const places = plan.bars.map((_, k) => k), kinds = { started: [], planned: [], ofLate: [], late: [] };
  for (const k of places) {
    const job = rows[k][0];
    if (started.has(job)) kinds.started.push(k);
    else if (late.has(job)) kinds.late.push(k);
    else kinds[ofLate.has(job) ? "ofLate" : "planned"].push(k);
  }
  return [
    jobBars("started", "#7d8791", kinds.started),
    jobBars(late.size ? "on time" : "planned", BLUE, kinds.planned),
    jobBars("step of a late order", PALE_ORANGE, kinds.ofLate),
    jobBars("late", ORANGE, kinds.late),
  ].filter((trace) => trace.meta.length);
}

// A trace that marks the top left corner of the first bar of each job with that change.
function marks(change, symbol, color) {
  const seen = new Set();
  const bars = plan.bars.filter((_, k) => changes.get(rows[k][0]) === change && !seen.has(rows[k][0]) && seen.add(rows[k][0]));
  return {
    name: change, mode: "markers", hoverinfo: "skip", showlegend: bars.length > 0, zorder: 2, cliponaxis: true,
    x: bars.map(([, start]) => onAxis(start)), y: bars.map(([row]) => row - 0.3),
    marker: { symbol, color, size: 10, line: { color: "white", width: 1 } },
  };
}

// The traces of the k-th resource, on its own axis under the machines: when it is away, and how much is in use.
function resourceTraces({ name, amount, use, away }, k) {
  const shared = { yaxis: `y${k + 2}`, showlegend: false };
  const absences = outlines(away.map((window) => [amount / 2, ...window]), amount / 2);
  return [
    { ...shared, ...absences, fill: "toself", fillcolor: GREY, mode: "none", hoverinfo: "skip" },
    {
      ...shared, x: use.map(([time]) => onAxis(time)), y: use.map(([, inUse]) => inUse), mode: "lines", fill: "tozeroy",
      line: { shape: "hv", color: BLUE, width: 1 }, fillcolor: PALE_BLUE, hoverinfo: "text",
      hovertext: use.map(([, inUse]) => `${inert(cut(name, LONGEST_DETAIL))}: ${inUse} of ${amount}`),
    },
  ];
}

function timeAxis() {
  const axis = { type: AXIS_TYPE, title: { text: plan.axis.title }, zeroline: false, exponentformat: "none", automargin: true };
  if (plan.resources.length) axis.anchor = `y${plan.resources.length + 1}`;
  if (plan.axis.clock) return { ...axis, tickformat: "%H:%M" };
  const tickformatstops = [
    { dtickrange: [null, 59999], value: "%H:%M:%S\n%a %-d %b %Y" },
    { dtickrange: [59999, DAY - 1], value: "%H:%M\n%a %-d %b %Y" },
    { dtickrange: [DAY - 1, null], value: "%a %-d %b\n%Y" },
  ];
  return plan.axis.dated ? { ...axis, tickformatstops } : axis;
}

function layoutOfChart() {
  const names = plan.machines.rows.map((row) => inert(cut(row[0], LONGEST_NAME)));
  const above = Math.max(LEAST_HEIGHT - MARGINS.t - MARGINS.b, 20 + names.length * (names.length > 12 ? 22 : 46));
  const each = RESOURCE_PIXELS + RESOURCE_GAP, whole = above + each * plan.resources.length;
  const layout = {
    height: whole + MARGINS.t + MARGINS.b, margin: MARGINS, font: { family: "system-ui, sans-serif" },
    barmode: "overlay", hovermode: "closest", showlegend: true, shapes: [], annotations: [],
    hoverlabel: { bgcolor: "white", align: "left" },
    legend: { orientation: "h", x: 0, y: 1 + 14 / whole, yanchor: "bottom", traceorder: "normal" },
    xaxis: timeAxis(),
    yaxis: {
      tickvals: names.map((_, k) => k), ticktext: names, range: [Math.max(2, names.length) - 0.5, -0.5],
      domain: [1 - above / whole, 1], fixedrange: true, automargin: true, showgrid: false, zeroline: false,
    },
  };
  plan.resources.forEach(({ name, amount }, k) => {
    const bottom = (each * (plan.resources.length - 1 - k)) / whole;
    layout[`yaxis${k + 2}`] = {
      domain: [bottom, bottom + RESOURCE_PIXELS / whole], range: [0, 1.1 * amount || 1], fixedrange: true, automargin: true,
      tickvals: [0, amount], ticktext: ["0", `${inert(cut(name, LONGEST_NAME))}: ${amount}`], gridcolor: "#999999",
    };
  });
  if (plan.now !== null) {
    const x = onAxis(plan.now);
    layout.shapes.push({ type: "line", x0: x, x1: x, yref: "paper", y0: 0, y1: 1, line: { color: INK, width: 1.5, dash: "dash" } });
    layout.annotations.push({ text: "now", x, yref: "paper", y: 1, yanchor: "bottom", showarrow: false, yshift: -3 });
  }
  return layout;
}

// Gives a trace new data. That would make Plotly guess the axis's type again, and setting the type alone would undo the
// zoom, so both are set with it.
function redraw(uid, data) {
  const { range, autorange } = chart.layout.xaxis;
  const view = autorange ? { "xaxis.autorange": true } : { "xaxis.range": [...range] };
  const columns = Object.fromEntries(Object.entries(data).map(([name, values]) => [name, [values]]));
  return Plotly.update(chart, columns, { "xaxis.type": AXIS_TYPE, ...view }, traceOf(uid));
}

// Shortens a name to fit. A step such as "W140-20" keeps its order, and any id its end, where ids tend to differ.
function shortened(letters, room) {
  if (letters.length <= room) return letters.join("");
  const dash = letters.lastIndexOf("-"), isStep = dash > 0 && /\d/.test(letters.slice(0, dash).join(""));
  const kept = isStep ? letters.slice(0, dash) : letters;
  return kept.length <= room ? kept.join("") : "…" + kept.slice(1 - room).join("");
}

// Only the bars in view that have room are named, and a name that is too long is shortened.
function nameBars() {
  const axis = chart._fullLayout.xaxis;
  const [from, to] = axis.range.map(offAxis);
  const x = [], y = [], text = [];
  plan.bars.forEach(([row, start, end], k) => {
    const [left, right] = [Math.max(start, from), Math.min(end, to)];
    const name = [...rows[k][0]];
    if (right <= left || text.length >= MOST_LABELS) return;
    const wide = /[^\u0000-\u2e7f]/.test(rows[k][0]) ? 1.8 : 1; // As in Chinese or Japanese.
    const room = Math.floor((axis.l2p(right) - axis.l2p(left) - 2) / CHARACTER_PIXELS / wide);
    if (name.length > room && room < 3) return;
    x.push(onAxis(axis.p2l((axis.l2p(left) + axis.l2p(right)) / 2)));
    y.push(row);
    text.push(inert(shortened(name, room)));
  });
  return redraw("names", { x, y, text });
}

async function drawChart() {
  const traces = [
    areas("closed", plan.closed, 0.5, GREY),
    areas("setup", plan.setups, 0.18, "#444444"),
    ...jobTraces(),
    marks("moved", "diamond", "#7b2d9b"),
    marks("new", "circle", "#1b8a3f"),
    ...plan.resources.flatMap(resourceTraces),
    { uid: "marked", mode: "lines", x: [], y: [], line: { color: INK, width: 3 }, hoverinfo: "skip", showlegend: false, zorder: 3 },
    { uid: "names", mode: "text", x: [], y: [], textfont: { color: "white", size: 11 }, hoverinfo: "skip", showlegend: false, zorder: 1 },
  ];
  const buttons = [["zoom2d", "pan2d", "zoomIn2d", "zoomOut2d", "resetScale2d", "toImage"]];
  await Plotly.newPlot(chart, traces, layoutOfChart(), { responsive: true, displaylogo: false, modeBarButtons: buttons });
  chart.on("plotly_relayout", nameBars);
  await nameBars();
}

// The first start and the last end of those bars.
function spanOf(places) {
  const bars = places.map((k) => plan.bars[k]);
  return [bars.reduce((least, bar) => Math.min(least, bar[1]), Infinity), bars.reduce((most, bar) => Math.max(most, bar[2]), -Infinity)];
}

function zoomTo(places, marginInSpans) {
  const [start, end] = spanOf(places), [first, last] = spanOf(plan.bars.map((_, k) => k));
  const margin = Math.min(marginInSpans * (end - start), (last - first) / 8) || (last - first) / 10 || 1;
  return Plotly.relayout(chart, { "xaxis.range": [onAxis(start - margin), onAxis(end + margin)] });
}

// Outlines those bars, and brings them into view.
async function markBars(places) {
  await redraw("marked", outlines(places.map((k) => plan.bars[k]), 0.42));
  if (!places.length) return;
  await zoomTo(places, places.length > 1 ? 0.15 : 4);
  chart.scrollIntoView({ behavior: "smooth", block: "nearest" });
}

// Fades all other bars, or with null none. If the view is zoomed and some of these lie outside it, it goes to them.
async function highlightBars(places) {
  const found = new Set(places), traces = chart.data.flatMap((trace, k) => (trace.type === "bar" ? k : []));
  const among = (trace) => chart.data[trace].meta.flatMap((place, k) => (found.has(place) ? k : []));
  await Plotly.restyle(chart, { selectedpoints: traces.map((trace) => places && among(trace)) }, traces);
  if (!places?.length || chart.layout.xaxis.autorange) return;
  const [from, to] = chart._fullLayout.xaxis.range.map(offAxis), [start, end] = spanOf(places);
  if (start < from || end > to) await zoomTo(places, places.length > 1 ? 0.05 : 4);
}

// Hides or shows the times at which all machines are closed. Plotly drops a point that lies within a break of the axis,
// so each break leaves out its own ends, and every time that something is drawn at.
function foldChart(isFolded) {
  const drawn = [...plan.bars.flatMap((bar) => bar.slice(1)), plan.now];
  for (const { away } of plan.resources) drawn.push(...away.flat());
  const rangebreaks = (isFolded ? plan.folds : []).flatMap(([start, end]) => {
    const edges = [start, ...new Set(drawn.filter((time) => start < time && time < end).sort((a, b) => a - b)), end];
    return edges.slice(1).map((edge, k) => ({ bounds: [onAxis(edges[k] + 1), onAxis(edge - 1)] }));
  });
  return Plotly.relayout(chart, { "xaxis.rangebreaks": rangebreaks });
}

// Plotly draws at a fixed size. With a view box, the browser scales the picture to the paper.
function fitChartToPaper(isPrinting) {
  const { width, height } = chart._fullLayout;
  chart.style.setProperty("--shape", `${width} / ${height}`);
  for (const picture of chart.querySelectorAll(".main-svg")) {
    if (isPrinting) picture.setAttribute("viewBox", `0 0 ${width} ${height}`);
    else picture.removeAttribute("viewBox");
  }
}
