// The stations on a map that needs no tile server.

import { shadeOf } from "./chance.js";
import { h, percent, svg } from "./dom.js";

const [WIDTH, HEIGHT] = [480, 400];
const NARROWEST_DEGREES = 14;

export function stationMap(stations) {
  const range = (values) => values.reduce(([low, high], v) => [Math.min(low, v), Math.max(high, v)], [Infinity, -Infinity]);
  const [west, east] = range(stations.map((station) => station.longitude));
  const [south, north] = range(stations.map((station) => station.latitude));
  const centre = { x: (west + east) / 2, y: -(south + north) / 2 };
  const narrowing = Math.max(0.4, Math.cos((centre.y * Math.PI) / 180));
  const fit = (pixels, degrees) => pixels / Math.max(1.2 * degrees, NARROWEST_DEGREES);
  let scale = Math.min(fit(WIDTH, (east - west) * narrowing), fit(HEIGHT, north - south));

  const land = svg("use", { href: "/assets/land.svg#land", class: "land" });
  const radius = stations.length > 300 ? 2.5 : stations.length > 30 ? 5 : 9;
  const dots = stations.map(() => svg("circle", { r: radius, class: "unknown" }, svg("title")));
  const paint = (chances) => stations.forEach(({ id, name }, at) => {
    dots[at].setAttribute("class", shadeOf(chances.get(id)?.share));
    dots[at].firstChild.textContent = [id, name, chances.has(id) && `${percent(chances.get(id).share)} clear`, ...(chances.get(id)?.doubts ?? [])].filter(Boolean).join(" · ");
  });
  paint(new Map());
  // The list beside the map offers the same links to the keyboard.
  const links = stations.map(({ id }, at) => svg("a", { href: `#/stations/${encodeURIComponent(id)}`, tabindex: -1 }, dots[at]));
  const map = svg("svg", { class: "map", viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "group", "aria-label": "Map of the stations" }, land, links);

  function draw() {
    const [across, down] = [scale * narrowing, scale];
    const [left, top] = [WIDTH / 2 - centre.x * across, HEIGHT / 2 - centre.y * down];
    land.setAttribute("transform", `translate(${left} ${top}) scale(${across} ${down})`);
    stations.forEach(({ longitude, latitude }, at) => {
      dots[at].setAttribute("cx", left + longitude * across);
      dots[at].setAttribute("cy", top - latitude * down);
    });
  }
  map.addEventListener("pointermove", (event) => {
    if (event.buttons !== 1) return;
    const degreesPerPixel = WIDTH / map.clientWidth / scale;
    centre.x -= (event.movementX * degreesPerPixel) / narrowing;
    centre.y -= event.movementY * degreesPerPixel;
    draw();
  });
  const zoom = (label, text, factor) => h("button", { class: "quiet", "aria-label": label, onclick: () => {
    scale = Math.min(2000, Math.max(1, scale * factor));
    draw();
  } }, text);
  draw();
  const element = h("figure", {}, map, h("div", { class: "row" }, zoom("Zoom in", "+", 1.6), zoom("Zoom out", "−", 1 / 1.6),
    h("small", {}, "Drag to move. Made with Natural Earth.")));
  return { element, paint };
}
