// The station page's charts, in the frame and classes of the report's.

import { h, minute, percent, svg } from "./dom.js";

const [LEFT, RIGHT, TOP, BOTTOM] = [50, 394, 8, 200];
const height = (share) => BOTTOM - share * (BOTTOM - TOP);

// `marks(centre, width)` draws the data, given each column's centre and the columns' width.
function columnChart({ title, xLabel, yLabel, labels, ceiling = 1, legend }, marks) {
  const width = (RIGHT - LEFT) / labels.length;
  const centre = (column) => LEFT + (column + 0.5) * width;
  const every = Math.ceil(labels.length / 12);
  const text = (attributes, content) => svg("text", { "text-anchor": "middle", ...attributes }, String(content));
  return h("figure", {}, h("figcaption", {}, title),
    svg("svg", { class: "chart", viewBox: "0 0 400 240", role: "img", "aria-label": title },
      [0, 0.25, 0.5, 0.75, 1].map((share) => [
        svg("path", { class: share ? "grid" : "axis", d: `M${LEFT} ${height(share)}H${RIGHT}` }),
        text({ x: LEFT - 6, y: height(share) + 4, "text-anchor": "end" }, Math.round(100 * share * ceiling)),
      ]),
      labels.map((label, column) => column % every === 0 && text({ x: centre(column), y: BOTTOM + 16 }, label)),
      text({ class: "label", x: (LEFT + RIGHT) / 2, y: BOTTOM + 35 }, xLabel),
      text({ class: "label", transform: `translate(12 ${height(0.5)}) rotate(-90)` }, yLabel),
      marks(centre, width)),
    legend && h("p", { class: "legend" }, legend));
}

function bar(x, width, from, to, okta, description) {
  const box = { x: x - 0.44 * width, width: 0.88 * width, y: height(to), height: height(from) - height(to) };
  return svg("rect", { class: `okta${okta}`, ...box }, svg("title", {}, description));
}

const byLead = (title, predictions, legend) =>
  ({ title, xLabel: "Lead time (h)", yLabel: "Probability (%)", labels: predictions.map((p) => p.lead_hours), legend });

export function oktaStacks(title, predictions, pmfOf) {
  const swatch = (okta) => h("span", { class: "swatch" }, svg("svg", { viewBox: "0 0 1 1" }, svg("rect", { class: `okta${okta}`, width: 1, height: 1 })), String(okta));
  const legend = ["Oktas:", [0, 1, 2, 3, 4, 5, 6, 7, 8].map(swatch)];
  return columnChart(byLead(title, predictions, legend), (centre, width) => predictions.map((prediction, column) => {
    let below = 0;
    return pmfOf(prediction).map((p, okta) =>
      bar(centre(column), width, below, (below += p), okta, `${minute(prediction.valid_time)} UTC, ${okta} oktas: ${percent(p)}`));
  }));
}

export function clearSkyLines(predictions) {
  const series = [
    { name: "raw", style: "s0 dashed", pmfOf: (p) => p.raw_pmf },
    { name: predictions.some((p) => p.calibrated) ? "calibrated" : "no model yet", style: "s1", pmfOf: (p) => p.pmf },
  ];
  const legend = series.map(({ name, style }) =>
    h("span", { class: "key" }, svg("svg", { viewBox: "0 0 24 10", class: style }, svg("path", { class: "line", d: "M0 5h24" })), name));
  return columnChart(byLead("Chance of clear sky (0–2 oktas)", predictions, legend), (centre) => series.map(({ name, style, pmfOf }) => {
    const chances = predictions.map(pmfOf).map((pmf) => pmf[0] + pmf[1] + pmf[2]);
    return svg("g", { class: style },
      svg("polyline", { class: "line", points: chances.map((p, column) => `${centre(column)} ${height(p)}`).join(" ") }),
      chances.map((p, column) => svg("circle", { class: "marker", cx: centre(column), cy: height(p), r: 3 }, svg("title", {}, `${name}: ${percent(p)}`))));
  }));
}

export function observedOktas(counts) {
  const total = counts.reduce((sum, cases) => sum + cases);
  const ceiling = Math.ceil((5 * Math.max(...counts)) / total) / 5;
  const frame = { title: "Observed cloud cover", xLabel: "Oktas", yLabel: "Observations (%)", labels: [...counts.keys()], ceiling };
  return columnChart(frame, (centre, width) =>
    counts.map((cases, okta) => bar(centre(okta), width, 0, cases / total / ceiling, okta, `${cases} observations`)));
}
