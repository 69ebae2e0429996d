import { lines } from "../charts.js";
import { price, say, setOptions, table, whole, words } from "../dom.js";

const ALWAYS_PAID = ["reactive", "black_start"];

export function reserves(parts, page) {
  parts.service.onchange = page.redraw;

  return () => {
    const { hour, clock, desk: { market } } = page;
    const markets = market.services.map(({ service, region }) => ({
      key: `${service}:${region}`,
      name: words(service) + (region === "system" ? "" : `, ${region}`),
      isPaid: market.rules.reserve_payment === "capacity" || ALWAYS_PAID.includes(service),
    }));
    setOptions(parts.service, markets.map((x) => [x.key, x.name]));
    const { key, isPaid } = markets.find((x) => x.key === parts.service.value);
    const axes = { x: market.hours, xTitle: "Hour of delivery", clock, period: 1, shade: [hour, hour + 1] };
    const series = [
      { name: "Held", y: market.get("service_held_mw", key), fill: true },
      { name: "Required", y: market.get("service_required_mw", key) },
    ];
    lines(parts.held, { ...axes, series, yTitle: "MW", fromZero: true });
    say(parts.priceTitle, isPaid ? "Posted price of capacity" : "Highest dispatch price that the ISO accepts");
    const prices = [{ name: "Posted price", y: market.get("service_price", key) }];
    lines(parts.price, { ...axes, series: prices, yTitle: isPaid ? "$/MW for the hour" : "$/MWh" });

    const rows = markets.map(({ key, name, isPaid }) => {
      const [held, required, posted] = ["held_mw", "required_mw", "price"].map((x) => market.at(`service_${x}`, key, hour));
      const share = required ? held / required : 1;
      const cover = { text: whole(100 * share), share, tone: share < 0.995 ? "warn" : "good" };
      return [name, cover, whole(held), whole(required), isPaid ? price(posted) : "", isPaid ? "" : price(posted)];
    });
    const amounts = ["Covered (%)", "Held (MW)", "Required (MW)"];
    table(parts.services, ["Service", ...amounts, "Capacity price ($/MW)", "Dispatch price ($/MWh)"], rows);
  };
}
