import { empty, lines } from "../charts.js";
import { hourOf } from "../clock.js";
import { figures, price, whole } from "../dom.js";

const TOTALS = [
  ["imbalance_mw", "Shortage before dispatch"],
  ["regulation_mw", "Regulation"],
  ["reserve_mw", "Reserves deployed"],
  ["shed_mw", "Load shed"],
  ["curtailed_mw", "Generation curtailed"],
];

export function realTime(parts, page) {
  return () => {
    const { zone, clock, desk: { market, intervals } } = page;
    const last = intervals.at(-1);
    parts.figures.hidden = !last;
    if (!last) {
      for (const node of [parts.prices, parts.balance]) empty(node, "No hour has reached delivery yet.");
      return;
    }
    figures(parts.figures, [
      [last.missed ? "Interval, missed while down" : "Latest interval", clock.label(hourOf(last.time))],
      [`${zone} ($/MWh)`, Object.hasOwn(last.prices, zone) ? price(last.prices[zone]) : "None"],
      ...TOTALS.map(([key, name]) => [`${name} (MW)`, whole(last[key])]),
    ]);
    const axes = { x: intervals.map((x) => hourOf(x.time)), xTitle: "Ten-minute interval", clock, period: 1 / 6 };
    const prices = market.zones.map((name) => ({ name, y: intervals.map((x) => x.prices[name] ?? null) }));
    lines(parts.prices, { ...axes, series: prices, yTitle: "$/MWh", chosen: zone });
    const totals = TOTALS.map(([key, name]) => ({ name, y: intervals.map((x) => x[key]) }));
    lines(parts.balance, { ...axes, series: totals.filter((x, i) => i < 3 || x.y.some(Boolean)), yTitle: "MW" });
  };
}
