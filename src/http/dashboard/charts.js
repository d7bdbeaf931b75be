// The chart of observed oktas, in the frame and classes of the report's.

import { h, svg } from "./dom.js";

const [LEFT, RIGHT, TOP, BOTTOM] = [50, 394, 8, 200];
const height = (share) => BOTTOM - share * (BOTTOM - TOP);

// `marks(centre, width)` draws the data, given each column's centre and the columns' width.
function columnChart({ title, xLabel, yLabel, labels, ceiling }, marks) {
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
      marks(centre, width)));
}

function bar(x, width, from, to, okta, description) {
  const box = { x: x - 0.44 * width, width: 0.88 * width, y: height(to), height: height(from) - height(to) };
  return svg("rect", { class: `okta${okta}`, ...box }, svg("title", {}, description));
}

export function observedOktas(counts, isSunlight) {
  const total = counts.reduce((sum, cases) => sum + cases);
  const ceiling = Math.ceil((5 * Math.max(...counts)) / total) / 5;
  const [title, xLabel] = isSunlight ? ["Measured sunlight", "Class, from the brightest to the darkest"] : ["Observed cloud cover", "Oktas"];
  const frame = { title, xLabel, yLabel: "Observations (%)", labels: [...counts.keys()], ceiling };
  return columnChart(frame, (centre, width) =>
    counts.map((cases, okta) => bar(centre(okta), width, 0, cases / total / ceiling, okta, `${cases} observations`)));
}
