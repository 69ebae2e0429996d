import { lines } from "../charts.js";
import { isoOf } from "../clock.js";
import { mw as showMw, price, say, sum, usd } from "../dom.js";
import { newId } from "../line.js";
import { carryOut, keepHours, onSubmit } from "./forms.js";

const KINDS = {
  market: "It trades at whatever price is posted, and waits if nobody takes it.",
  posted: "It trades in this round at no worse than these prices, or is rejected.",
  gtc: "It stands until it fills or you withdraw it.",
};
const ENDINGS = { rejected: "was rejected at the end of its round", withdrawn: "was withdrawn", closed: "ended at its gate" };

/** The bid that the form describes, or a complaint. */
function read(fields, market) {
  const cells = fields.mw.value.trim().split(/[,;]?\s+|;/);
  // 1,500 is a different number in different countries.
  const wrong = cells.find((x) => !/^(\d+\.?\d*|\.\d+)$/.test(x));
  if (wrong !== undefined) return `"${wrong}" is no quantity: write it like 1500.5, with spaces between the hours.`;
  if (!fields.hour.value) return "Choose the first hour.";
  const [first, zone] = [Number(fields.hour.value), fields.zone.value];
  const length = cells.length > 1 ? cells.length : Number(fields.hours.value);
  if (!Number.isInteger(length) || length < 1) return "Give a whole number of hours.";
  const posted = market.prices(zone).slice(first - market.first).slice(0, length);
  if (posted.length < length) return `Only ${posted.length} hours are open from there.`;
  if (posted.includes(null)) return `Some of these hours have no zone ${zone}.`;
  const mw = posted.map((_, i) => Number(cells[i] ?? cells[0]));
  return { first, zone, mw, posted, side: fields.side.value, kind: fields.kind.value };
}

function progress(news, mwh) {
  const fills = news.filter((x) => x.type === "fill");
  const filled = sum(fills.flatMap((x) => x.mw));
  const mean = filled && sum(fills.flatMap((x) => x.mw.map((mw, i) => mw * x.price[i]))) / filled;
  const ending = news.find((x) => x.type === "ended");
  const part = filled ? `Filled ${showMw(filled)} of ${showMw(mwh)} MWh at ${usd(mean)}/MWh.` : "";
  if (ending) return [`${part} ${filled ? "The rest" : "The bid"} ${ENDINGS[ending.reason]}.`, "warn"];
  return [part || "Accepted; waiting for a fill.", "good"];
}

export function ticket(parts, page) {
  const fields = parts.ticket.elements;
  let [latest, chosenHour] = [null, page.hour];
  parts.ticket.oninput = page.redraw;

  onSubmit(parts.ticket, async () => {
    const terms = read(fields, page.desk.market);
    latest = null;
    if (typeof terms === "string") return say(parts.answer, terms, "bad");
    const { first, zone, side, kind, mw, posted } = terms;
    const one = (values) => (values.length > 1 ? values : values[0]);
    const limit = { posted: one(posted), gtc: Number(fields.limit.value) }[kind];
    const [id, news] = [newId(), []];
    page.desk.followed = new Map([[id, news]]);
    const bid = { type: "bid", id, legs: [{ product: "energy", side, zone }], hour: isoOf(first), mw: one(mw), kind, price: limit };
    if (await carryOut(page, parts.answer, bid, progress(news)[0])) latest = [news, sum(mw)];
    page.redraw();
  });

  return () => {
    const { zone, clock, desk: { market } } = page;
    keepHours(fields.hour, page, page.hour);
    // An hour that was picked in another view, rather than one that moved up as hours closed.
    if (page.hour !== chosenHour && page.hour > market.first) fields.hour.value = page.hour;
    chosenHour = page.hour;
    fields.limit.disabled = fields.kind.value !== "gtc";
    const terms = read(fields, market);
    const isValid = typeof terms !== "string";
    fields.hours.disabled = /\d[,;]?\s+[\d.]|;/.test(fields.mw.value);
    if (isValid && fields.hours.disabled) fields.hours.value = terms.mw.length;
    if (isValid) {
      const [mwh, worth] = [sum(terms.mw), sum(terms.mw.map((mw, i) => mw * terms.posted[i]))];
      const mean = mwh ? worth / mwh : terms.posted[0];
      say(parts.summary, `${showMw(mwh)} MWh, worth ${usd(worth)} at the posted ${price(mean)} $/MWh. ${KINDS[terms.kind]}`);
    } else say(parts.summary, terms, "warn");
    if (latest) say(parts.answer, ...progress(...latest));

    say(parts.pricesTitle, `Posted prices in ${zone}`);
    const axes = { x: market.hours, xTitle: "Hour of delivery", yTitle: "$/MWh", clock, period: 1 };
    const shade = isValid && [terms.first, terms.first + terms.mw.length];
    lines(parts.prices, { ...axes, series: [{ name: zone, y: market.prices(zone) }], shade });
  };
}
