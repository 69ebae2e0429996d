import { hasChanged, price, whole } from "../dom.js";
import { pathEnds, positions, separate } from "./layout.js";

const MOST_LABELLED_PATHS = 10;
const layouts = new WeakMap();

function svg(tag, attributes, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

/** `prices` and `loads` are in the order of the grid's zones and paths. */
export function drawMap(node, grid, prices, loads) {
  const width = node.clientWidth;
  if (!hasChanged(node, [grid.hour, grid.zones, prices, loads, width])) return;
  if (!layouts.has(grid)) {
    const ends = pathEnds(grid);
    layouts.set(grid, { ends, points: positions(grid.zones.length, ends) });
  }
  const { ends, points } = layouts.get(grid);
  const height = Math.min(Math.max(320, 120 * Math.sqrt(points.length), (13_000 * points.length) / width), 1200);
  const at = points.map((point) => {
    const [x, y] = width < height ? [point[1], point[0]] : point;
    return [44 + x * (width - 88), 24 + y * (height - 48)];
  });
  const names = grid.zones.map((zone) => (zone.length > 11 ? `${zone.slice(0, 10)}…` : zone));
  const halves = names.map((name) => Math.max(3.8 * name.length + 3, 23));
  separate(at, [2 * Math.max(...halves) + 16, 50], [width, height]);

  // Of the paths between two zones, the fullest stands for all.
  const fullest = new Map();
  loads.forEach((load, i) => {
    const key = ends[i] && [...ends[i]].sort().join();
    if (key && !(fullest.get(key)?.share >= load.share)) fullest.set(key, { ...load, ends: ends[i] });
  });
  const paths = [...fullest.values()].map((load) => {
    const [from, to] = (load.flow < 0 ? [...load.ends].reverse() : load.ends).map((zone) => at[zone]);
    return pathShape(load, from, to, fullest.size <= MOST_LABELLED_PATHS);
  });
  const zones = grid.zones.map((zone, i) => {
    const [name, half] = [names[i], halves[i]];
    return svg("g", { transform: `translate(${at[i]})` }, svg("title", {}, zone),
      svg("rect", { x: -half, y: -17, width: 2 * half, height: 34, rx: 6 }),
      svg("text", { y: -3, class: "name" }, name), svg("text", { y: 11 }, price(prices[i])));
  });
  const about = { role: "img", "aria-label": "The zones with their prices, and the paths between them" };
  node.replaceChildren(svg("svg", { class: "map", viewBox: `0 0 ${width} ${height}`, ...about }, ...paths, ...zones));
}

function pathShape({ name, flow, share, tone }, from, to, isLabelled) {
  const [x, y] = from.map((start, i) => (start + to[i]) / 2);
  const degrees = (Math.atan2(to[1] - from[1], to[0] - from[0]) * 180) / Math.PI;
  const label = `${name}: ${whole(100 * share)}%`;
  const shape = svg("g", { class: `path ${tone}` }, svg("title", {}, label),
    svg("polyline", { points: `${from} ${to}`, "stroke-width": 1 + 3 * Math.min(share, 1) }));
  if (flow) shape.append(svg("polygon", { points: "-6,-6 7,0 -6,6", transform: `translate(${x} ${y}) rotate(${degrees})` }));
  if (isLabelled) shape.append(svg("text", { x, y: y - 12 }, label));
  return shape;
}
