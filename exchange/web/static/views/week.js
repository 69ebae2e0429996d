import { heat, lines } from "../charts.js";
import { hasChanged } from "../dom.js";

export function week(parts, page) {
  function onPick(zone, hour) {
    Object.assign(page, { zone, hour });
    location.hash = "hour";
  }

  return () => {
    const { clock, desk: { market } } = page;
    const series = market.zones.map((name) => ({ name, y: market.prices(name) }));
    const look = [clock.name, innerWidth, document.documentElement.dataset.theme];
    if (!hasChanged(parts.curves, [market.first, series, page.zone, look])) return;
    const axes = { x: market.hours, xTitle: "Hour of delivery", clock };
    lines(parts.curves, { ...axes, series, yTitle: "$/MWh", period: 1, chosen: page.zone });
    const values = series.map((x) => x.y);
    heat(parts.heat, { ...axes, names: market.zones, values, yTitle: "Zone", unit: "$/MWh", onPick });
  };
}
