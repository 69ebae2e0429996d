import { hourOf } from "../clock.js";
import { figures, mw, price, say, sum, table, usd, words } from "../dom.js";
import { carryOut } from "./forms.js";
import { statements } from "./statements.js";
import { ticket } from "./ticket.js";

const MOST_ROWS = 200;

const listed = (value) => [value].flat();

function legsText(legs) {
  const text = (leg) => ({
    energy: `${words(leg.side ?? "")} ${leg.zone}`,
    transmission: `${leg.from} → ${leg.to}`,
    service: `${words(leg.side ?? "")} ${leg.service?.replaceAll("_", " ")}`,
  })[leg.product];
  return legs.map(text).join(", ");
}

function spanText(clock, first, length) {
  return clock.label(first) + (length > 1 ? `, ${length} h` : "");
}

function limitText(bid) {
  const limits = listed(bid.price ?? []).filter((_, i) => listed(bid.mw)[i]);
  const [low, high] = [Math.min(...limits), Math.max(...limits)];
  return !limits.length ? "Market" : low === high ? price(low) : `${price(low)} to ${price(high)}`;
}

/** A row for each run of hours with the same position. */
function positionRows({ positions_mw, first_hour }, market, clock) {
  const first = hourOf(first_hour);
  const runs = [];
  for (const [zone, strip] of Object.entries(positions_mw)) {
    strip.forEach((held, i) => {
      if (held && held !== strip[i - 1]) runs.push({ zone, held, hour: first + i, length: 0, worth: 0 });
      if (!held) return;
      runs.at(-1).length += 1;
      runs.at(-1).worth += held * (market.at("energy_price", zone, first + i) ?? 0);
    });
  }
  runs.sort((a, b) => a.hour - b.hour);
  return runs.map((x) => [`${x.held > 0 ? "Bought" : "Sold"} ${x.zone}`, spanText(clock, x.hour, x.length), mw(Math.abs(x.held)), price(x.worth)]);
}

export function trade(parts, page) {
  const [drawTicket, drawStatements] = [ticket(parts, page), statements(parts, page)];
  const withdraw = (request) => carryOut(page, parts.withdrawn, request, "Withdrawn.");
  parts.withdrawAll.onclick = () => withdraw({ type: "withdraw_all" });

  return () => {
    const { clock, desk: { account, market, fills } } = page;
    const [limits] = account.limits;
    const held = Object.values(account.positions_mw).flat();
    figures(parts.figures, [
      ["Cash", usd(account.cash_usd)],
      ["Bought in open hours (MWh)", mw(sum(held.filter((x) => x > 0)))],
      ["Sold in open hours (MWh)", mw(-sum(held.filter((x) => x < 0)))],
      ...(limits?.credit_usd == null ? [] : [["Credit left", usd(limits.credit_usd - limits.exposure_usd)]]),
      ...(limits?.position_mw == null ? [] : [["Position limit (MW)", mw(limits.position_mw)]]),
    ]);
    drawTicket();
    drawStatements();

    const bids = account.open_bids.slice(-MOST_ROWS).reverse().map((bid) => [
      legsText(bid.legs), spanText(clock, hourOf(bid.hour), listed(bid.mw).length), mw(sum(listed(bid.mw))), limitText(bid),
      { text: "Withdraw", key: bid.id, press: () => withdraw({ type: "withdraw", id: bid.id }) },
    ]);
    table(parts.bids, ["Bid", "From", "Left (MWh)", "Limit ($/MWh)", ""], bids, "None.");
    parts.withdrawAll.disabled ||= !bids.length;
    if (account.open_bids.length > MOST_ROWS) say(parts.withdrawn, `These are the latest ${MOST_ROWS} of ${account.open_bids.length}.`);

    const rows = fills.map((fill) => {
      const mean = sum(fill.mw.map((x, i) => x * fill.price[i])) / sum(fill.mw);
      return [legsText(fill.legs), spanText(clock, hourOf(fill.hour), fill.mw.length), mw(sum(fill.mw)), price(mean), price(fill.cash_usd)];
    });
    table(parts.fills, ["Fill", "From", "Energy (MWh)", "Price ($/MWh)", "Cash ($)"], rows, "None since this tab was opened.");
    const headings = ["Position", "From", "Each hour (MW)", "At posted prices ($)"];
    table(parts.positions, headings, positionRows(account, market, clock), "None in the open hours.");
  };
}
