import { empty, lines } from "../charts.js";
import { price, setOptions, table, whole } from "../dom.js";
import { drawMap } from "./map.js";

function loading(market, name, hour) {
  const flow = market.at("path_flow_mw", name, hour);
  const way = flow < 0 ? "path_reverse" : "path";
  const limit = market.at(`${way}_limit_mw`, name, hour);
  const share = limit > 0 ? Math.abs(flow) / limit : 1;
  const prices = ["path_price", "path_reverse_price"].map((x) => market.at(x, name, hour));
  return { name, flow, limit, share, prices, tone: share >= 0.995 ? "bad" : share >= 0.85 ? "warn" : "" };
}

export function grid(parts, page) {
  parts.from.onchange = parts.to.onchange = page.redraw;

  return () => {
    const { hour, clock, desk: { market } } = page;
    const grid = market.grid(hour);
    const loads = grid.paths.map(({ name }) => loading(market, name, hour));
    drawMap(parts.map, grid, grid.zones.map((zone) => market.at("energy_price", zone, hour)), loads);
    const rows = [...loads].sort((a, b) => b.share - a.share).map(({ name, flow, limit, share, prices, tone }) => [
      name, { text: whole(100 * share), share, tone }, whole(flow), whole(limit), ...prices.map(price),
    ]);
    const headings = ["Path", "Loading (%)", "Flow (MW)", "Limit (MW)", "Price ($/MWh)", "Reverse ($/MWh)"];
    table(parts.paths, headings, rows, "Nothing limits transmission in this market.");

    const isNew = !parts.from.length;
    for (const select of [parts.from, parts.to]) setOptions(select, market.zones.map((x) => [x, x]));
    if (isNew) {
      const total = (zone) => market.prices(zone).reduce((a, b) => a + b, 0);
      const rising = [...market.zones].sort((a, b) => total(a) - total(b));
      [parts.from.value, parts.to.value] = [rising[0], rising.at(-1)];
    }
    const [from, to] = [parts.from.value, parts.to.value];
    if (from === to) return empty(parts.spread, "A spread needs two zones.");
    const isJoined = market.hours.map((x) => market.grid(x).islands.some((y) => y.includes(from) && y.includes(to)));
    if (!isJoined.includes(true)) return empty(parts.spread, "No line joins these zones.");
    const difference = (name) => {
      const [source, sink] = [from, to].map((zone) => market.get(name, zone));
      return sink.map((value, i) => (isJoined[i] ? value - source[i] : null));
    };
    const series = [
      { name: "Energy price spread", y: difference("energy_price") },
      { name: "Transmission price", y: difference("transmission_price") },
    ];
    const axes = { x: market.hours, xTitle: "Hour of delivery", yTitle: "$/MWh", clock, period: 1 };
    lines(parts.spread, { ...axes, series, shade: [hour, hour + 1] });
  };
}
