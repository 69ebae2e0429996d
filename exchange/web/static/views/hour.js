import { empty, lines } from "../charts.js";
import { hourOf, isoOf } from "../clock.js";
import { figures, hasChanged, price, table, whole } from "../dom.js";

const MOST_POINTS = 2000;

export function hour(parts, page) {
  // Each point is a time, a price and a surplus.
  let points = [];
  let seq = 0;

  async function load(zone, hour) {
    const mine = (points = []);
    const answer = await page.desk.ask({ type: "get_history", zone, hour: isoOf(hour) });
    if (answer.type !== "history") return;
    const past = answer.times.map((time, i) => [hourOf(time), answer.price[i], answer.surplus_mw[i]]);
    mine.unshift(...past.filter(([time]) => time < mine[0][0]));
  }

  return () => {
    const { zone, hour, clock, desk } = page;
    const { market } = desk;
    const now = (name, where = zone) => market.at(name, where, hour);
    // Rounds that passed while another view was showing are asked for too.
    const isDue = market.seq > seq + 5 || points.length > MOST_POINTS;
    if (hasChanged(parts.price, [zone, hour, desk.greetings]) || isDue) load(zone, hour);
    seq = market.seq;
    if (points.at(-1)?.[0] !== market.time) points.push([market.time, now("energy_price"), now("surplus_mw")]);

    const { zones } = market.grid(hour);
    figures(parts.figures, [
      ["Posted price ($/MWh)", zones.includes(zone) ? price(now("energy_price")) : "No such zone"],
      ["Net bid surplus (MW)", whole(now("surplus_mw"))],
      ["Traded (MW)", whole(now("traded_mw"))],
      ["Gate closes", clock.label(hour - market.rules.gate_closure_minutes / 60)],
    ]);
    const axes = { x: points.map((x) => x[0]), xTitle: "End of round", clock };
    const history = (name, column) => [{ name, y: points.map((x) => x[column]), shape: "hv", fill: column === 2 }];
    lines(parts.price, { ...axes, yTitle: "$/MWh", series: history("Posted price", 1) });
    lines(parts.surplus, { ...axes, yTitle: "MW", series: history("Net bid surplus", 2) });
    drawDepth(parts.depth, market, zone, hour);
    const rows = zones.map((x) => [x, price(now("energy_price", x)), whole(now("surplus_mw", x)), whole(now("traded_mw", x))]);
    table(parts.zones, ["Zone", "Price ($/MWh)", "Surplus (MW)", "Traded (MW)"], rows);
  };
}

function drawDepth(node, market, zone, hour) {
  const posted = market.at("energy_price", zone, hour);
  const sides = [["buy", "To buy", "good", -1], ["sell", "To sell", "bad", 1]];
  const levels = sides.map(([side]) => market.depth(zone, side, hour));
  if (!levels.flat().length) return empty(node, "No bids with limits are resting in this hour.");
  // Limits at the cap or the floor would squeeze the rest into a line.
  const distances = levels.flat().map(([limit]) => Math.abs(limit - posted)).sort((a, b) => a - b);
  const reach = Math.max(1.2 * distances.findLast((x) => x <= 3 * distances[distances.length >> 1]), 1);
  const series = sides.map(([, name, colour, way], i) => {
    const near = levels[i].filter(([limit]) => way * (limit - posted) <= reach);
    let total = 0;
    const y = [0, ...near.map(([, mw]) => (total += mw)), total];
    const start = way * Math.min(way * posted, way * (near[0]?.[0] ?? posted));
    return { name, colour, y, x: [start, ...near.map(([limit]) => limit), posted + way * reach], shape: "hv", fill: true };
  });
  const top = Math.max(...series.map((x) => x.y.at(-1)));
  series.push({ name: "Posted price", x: [posted, posted], y: [0, top], colour: "quiet", dash: "dot" });
  lines(node, { series, xTitle: "Price ($/MWh)", yTitle: "MW", fromZero: true });
}
