import { hourOf, isoOf } from "../clock.js";
import { mw, price, setOptions, table, words } from "../dom.js";
import { carryOut, keepHours, onSubmit } from "./forms.js";

const POLL_MS = 3000;

function orderText(order) {
  const amount = order.share === undefined ? (order.mw ?? order.reverse_mw) : 100 * order.share;
  const subject = order.path ?? order.branch ?? order.resource ?? "";
  const terms = amount === undefined ? "" : ` to ${mw(amount)}${order.share === undefined ? " MW" : "%"}`;
  return `${words(order.type)} ${subject}${terms}`;
}

export function operate(parts, page) {
  let [alerts, askedAt] = [[], -Infinity];

  onSubmit(parts.derate, ({ path, percent, hour, hours }) => {
    const order = { type: "derate", path: path.value, share: percent.value / 100, hour: isoOf(Number(hour.value)) };
    return carryOut(page, parts.derated, { ...order, hours: Number(hours.value) || undefined }, `${path.value} is derated.`);
  });
  onSubmit(parts.halt, ({ participant, reason }) => {
    const order = { type: "halt", reason: reason.value, participant: participant.value.trim() || undefined };
    return carryOut(page, parts.halted, order, "Halted.");
  });

  return () => {
    const { clock, desk } = page;
    const { market, account } = desk;
    if (performance.now() - askedAt > POLL_MS) {
      askedAt = performance.now();
      desk.ask({ type: "get_alerts" }).then((answer) => (alerts = answer.alerts ?? alerts));
      // Other operators give orders too.
      desk.refreshAccount();
    }
    const paths = new Set(market.grids.flatMap((grid) => grid.paths.map((x) => x.name)));
    setOptions(parts.derate.elements.path, [...paths].map((x) => [x, x]));
    keepHours(parts.derate.elements.hour, page, market.first);

    const halts = desk.halts.map(({ participant, reason }) => {
      const press = () => carryOut(page, parts.halted, { type: "resume", participant: participant ?? undefined }, "Resumed.");
      return [participant ?? "The whole market", reason, { text: "Resume", key: participant ?? "@", press }];
    });
    table(parts.halts, ["Halted", "Reason", ""], halts);
    const found = alerts.map((x) => [
      x.participant, { text: words(x.kind), tone: "warn" }, String(x.hours),
      { text: `For ${clock.label(hourOf(x.worst_hour))} it ${x.evidence}.`, tone: "long" },
    ]);
    table(parts.alerts, ["Participant", "Alert", "Extent (hours)", "Evidence"], found, "The monitor has found nothing.");
    const orders = account.orders.map((order) => [
      orderText(order), clock.label(hourOf(order.hour ?? order.time)), order.hours ? `${order.hours} h` : "Until cancelled",
      { text: "Cancel", key: order.id, press: () => carryOut(page, parts.cancelled, { type: "cancel", id: order.id }, "Cancelled.") },
    ]);
    table(parts.orders, ["Order", "From", "For", ""], orders, "None.");
    const limit = (value, show) => (value === null ? "None" : show(value));
    const limits = account.limits.map((x) => [x.participant, price(x.exposure_usd), limit(x.credit_usd, price), limit(x.position_mw, mw)]);
    table(parts.limits, ["Participant", "Exposure ($)", "Credit ($)", "Position limit (MW)"], limits, "No limits are set.");
  };
}
