"use strict";
const all = (selector, within = document) => [...within.querySelectorAll(selector)];
const SOFT = "#5a6678", RULE = "#e9ecf1", INK = "#1b2433", DAY = 864e5;
let charts;

async function unpack(name) {
  const packed = document.querySelector(`script[data-packed="${name}"]`);
  const bytes = Uint8Array.from(atob(packed.textContent), (letter) => letter.charCodeAt(0));
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"))).text();
}

// Plotly reads some tags in labels. A name from a user's file must stay as it was written.
const plain = (text) => String(text).replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
const isDate = (values) => /^\d{4}-\d\d-\d\d$/.test(values[0]);
const slot = (name, axis) => "%{" + name + (axis.format ? ":" + axis.format : "") + "}";

function traces(series, chart, isUnified) {
  const { x, y, z, kind, colour: color } = series;
  const at = isUnified ? "" : slot("x", chart.x) + ", ";
  const base = { x, y, name: plain(series.name), hovertemplate: at + slot("y", chart.y) + "<extra>%{fullData.name}</extra>" };
  // A value between two gaps has no line to show it.
  const size = y.map((_, n) => (y[n - 1] == null && y[n + 1] == null ? 6 : 0));
  const line = (style) => ({
    ...base, mode: size.includes(6) ? "lines+markers" : "lines", marker: { size, color, opacity: 1 }, line: { color, width: 1.8, ...style },
  });
  switch (kind) {
    case "dashed": return [line({ dash: "4px,3px", width: 1.4 })];
    case "steps": return [line({ shape: "hvh" })];
    case "area": return [{ ...line({ width: 2.2 }), fill: "tozeroy", fillcolor: color + "18" }];
    case "points": return [{ ...base, mode: "markers", marker: { color, size: 6, opacity: x.length > 80 ? 0.22 : 0.45 } }];
    case "marks": return [{ ...base, mode: "markers", cliponaxis: false, marker: { color, size: 10, symbol: "diamond", line: { color: "#fff", width: 1 } } }];
    case "bars": return [{ ...base, type: "bar", x: x.map(plain), marker: { color, line: { width: 0 } },
      ...(x.length === 1 && isDate(x) && { width: 0.7 * DAY }) }];
    case "rows": return [{
      ...base, type: "bar", orientation: "h", y: y.map(plain), marker: { color },
      ...(chart.zones.length && { texttemplate: "%{x}", textposition: "outside", textfont: { color: INK }, constraintext: "none" }),
      hovertemplate: "%{y}: " + slot("x", chart.x) + "<extra>%{fullData.name}</extra>",
    }];
    case "band": return [
      { x, y: z, mode: "lines", line: { width: 0 }, hoverinfo: "skip" },
      {
        ...line({ width: 0 }), fill: "tonexty", fillcolor: color + "2e", customdata: z,
        hovertemplate: slot("customdata", chart.y) + " to " + base.hovertemplate,
      },
    ];
    case "map": return [{
      x, y, z, type: "contour", colorscale: [[0, "#eef5fb"], [0.45, "#7fb8de"], [1, "#084a7d"]],
      ncontours: 14, line: { color: "#ffffffb0", width: 0.7 },
      colorbar: { thickness: 10, outlinewidth: 0, tickformat: ".0%", xpad: 6, ypad: 0 },
      hovertemplate: at + slot("y", chart.y) + ": %{z:.1%}<extra></extra>",
    }];
    default: return [line(chart.series[0].kind === "points" && { width: 1.3 })];
  }
}

// No line is drawn across weeks without results or, where all dates are the first of a month, across a missing month.
function stretches(series) {
  if (!isDate(series.x) || !["line", "dashed", "steps", "band"].includes(series.kind)) return [series];
  const longest = series.x.every((day) => day.endsWith("-01")) ? 31 : 12;
  const starts = [...series.x.keys()].filter((n) => !n || Date.parse(series.x[n]) - Date.parse(series.x[n - 1]) > longest * DAY);
  return starts.map((start, n) => {
    const part = (values) => values?.slice(start, starts[n + 1]);
    return { ...series, x: part(series.x), y: part(series.y), z: part(series.z) };
  });
}

function axis(spec, values, isNames) {
  const title = { text: plain(spec.title), font: { size: 11.5 }, standoff: 12 };
  const base = { title, fixedrange: true, gridcolor: RULE, zerolinecolor: "#b9c1cd", ticklabelstandoff: 4, tickangle: 0 };
  if (isNames) return { ...base, type: "category", showgrid: false };
  if (isDate(values)) {
    const times = values.map(Date.parse);
    const first = times.reduce((a, b) => Math.min(a, b)), last = times.reduce((a, b) => Math.max(a, b)), days = (last - first) / DAY;
    const few = days < 6 ? { dtick: 2 * DAY, range: [last - 7 * DAY, last + DAY] } : {};
    return { ...base, ...few, type: "date", showgrid: false, tickformat: days > 200 ? "%b %Y" : "%-d %b", hoverformat: "%a %-d %b %Y" };
  }
  const isLarge = values.some((value) => Math.abs(value) >= 2e4);
  const tickformat = spec.format.endsWith("%") ? ".3~%" : isLarge ? "~s" : ",~r";
  return { ...base, type: "linear", tickformat, hoverformat: spec.format, range: spec.limits };
}

function drawLegend(list, chart) {
  const entries = new Map();
  // Bars over zones are named on their axis.
  const series = chart.series.filter(({ kind }) => kind !== "rows" || !chart.zones.length);
  for (const entry of [...series, ...chart.zones]) entries.set(entry.name, entry);
  for (const { name, kind, colour } of entries.size > 1 ? entries.values() : []) {
    const key = Object.assign(document.createElement("i"), { className: kind ?? "zone" });
    key.style.color = colour;
    list.appendChild(document.createElement("li")).append(key, name);
  }
}

// A long name takes two lines where its row is tall enough, and is cut only if it still does not fit.
function lines(name, room, mayWrap) {
  const colon = name.lastIndexOf(": ", room - 1) + 1;
  const at = colon && name.length - colon <= room ? colon : name.lastIndexOf(" ", room);
  const parts = mayWrap && name.length > room && at > 0 ? [name.slice(0, at), name.slice(at + 1)] : [name];
  return parts.map((part) => (part.length > room ? part.slice(0, room - 1) + "…" : part));
}

function draw(element) {
  const width = element.clientWidth;
  if (!charts || !width || element.layout?.width === width) return;
  if (element.layout) return Plotly.relayout(element, { width });
  const chart = charts[element.dataset.chart];
  const xs = chart.series.flatMap((series) => series.x), ys = chart.series.flatMap((series) => series.y);
  const hasRows = chart.series[0].kind === "rows";
  const hasColumns = chart.series[0].kind === "bars" && typeof xs[0] === "string" && !isDate(xs);
  const isUnified = isDate(xs) || chart.series.some((series) => series.kind === "area");
  const names = hasRows ? [...new Set(ys)] : [], room = Math.max(24, Math.floor(width / 14));
  const labels = names.map((name) => lines(name, room, (element.clientHeight - 52) / names.length >= 24));
  const left = hasRows ? 14 + 6 * Math.max(...labels.flat().map((line) => line.length), 5) : 68;
  drawLegend(element.previousElementSibling, chart);
  return Plotly.newPlot(element, chart.series.flatMap(stretches).flatMap((series) => traces(series, chart, isUnified)), {
    width, height: element.clientHeight, showlegend: false, dragmode: false, bargap: hasRows ? 0.42 : 0.3,
    margin: { autoexpand: false, l: left, r: chart.series[0].kind === "map" ? 52 : 18, t: 8, b: chart.x.title ? 44 : 24 },
    font: { family: getComputedStyle(element).fontFamily, size: 11, color: SOFT },
    hovermode: isUnified ? "x unified" : "closest",
    hoverlabel: { bgcolor: "#fff", bordercolor: "#cfd6e0", font: { color: INK, size: 12 }, namelength: -1 },
    xaxis: { ...axis(chart.x, xs, hasColumns), spikethickness: 1, spikecolor: "#b9c1cd", spikedash: "solid" },
    yaxis: { ...axis(chart.y, ys, hasRows), ...(hasRows && { autorange: "reversed", tickvals: names.map(plain), ticktext: labels.map((label) => label.map(plain).join("<br>")) }) },
    shapes: chart.zones.map((zone) => ({
      type: "rect", layer: "below", yref: "paper", x0: zone.start, x1: zone.end, y0: 0, y1: 1,
      fillcolor: zone.colour, opacity: 0.14, line: { width: 0 },
    })),
  }, { displayModeBar: false });
}

async function drawInTurn() {
  for (const element of [...all(":not(.behind) > .grid .chart"), ...all(".behind .chart")]) {
    if (await draw(element)) await new Promise((resume) => setTimeout(resume));
  }
}

function choose(panel) {
  const section = panel.closest("section"), list = section.querySelector("select");
  for (const other of all(".panel", section)) other.classList.toggle(list ? "away" : "behind", other !== panel);
  for (const tab of all(".tabs button", section)) tab.setAttribute("aria-pressed", tab.value === panel.id);
  if (list) list.value = panel.id;
  all(".chart", panel).forEach(draw);
}

function follow(hash) {
  const target = document.getElementById(hash.slice(1));
  if (target?.classList.contains("panel")) choose(target);
}

function setPaper(isPaper) {
  document.documentElement.classList.toggle("paper", isPaper);
  for (const more of all(".more")) more.open = isPaper;
  all(".chart").forEach(draw);
}

function markSection() {
  const current = all("section").findLast((section) => scrollY > 0 && section.getBoundingClientRect().top < innerHeight / 3);
  for (const link of all("nav a")) link.setAttribute("aria-current", link.hash === "#" + (current?.id ?? "top"));
}

for (const control of all(".tabs button, .tabs select")) {
  control.addEventListener(control.tagName === "SELECT" ? "change" : "click", () => follow("#" + control.value));
}
for (const link of all("main a")) link.addEventListener("click", () => follow(link.hash));
addEventListener("beforeprint", () => setPaper(true));
addEventListener("afterprint", () => setPaper(false));
addEventListener("resize", drawInTurn);
addEventListener("scroll", markSection, { passive: true });
follow(location.hash);
markSection();

(async () => {
  document.head.append(Object.assign(document.createElement("script"), { textContent: await unpack("library") }));
  charts = JSON.parse(await unpack("charts"));
  await drawInTurn();
  document.documentElement.dataset.drawn = "true";
})();
