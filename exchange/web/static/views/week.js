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
    const axes = { x: market.hours, xTitle: "Hour of delivery", clock };
    if (hasChanged(parts.curves, [market.first, series, page.zone, look])) {
      lines(parts.curves, { ...axes, series, yTitle: "$/MWh", period: 1, chosen: page.zone });
    }
    if (!hasChanged(parts.heat, [market.first, series, look])) return;
    const map = { ...axes, names: market.zones, values: series.map((x) => x.y), yTitle: "Zone", unit: "$/MWh", onPick };
    // In a later frame, so that a key or a click need not wait for both charts.
    requestAnimationFrame(() => parts.heat.clientWidth ? heat(parts.heat, map) : hasChanged(parts.heat, null));
  };
}
