import { hourOf, isoOf } from "../clock.js";
import { el, hasChanged, mw, price, say, table, usd, words } from "../dom.js";

const HOURS = 24;

function linesOf(statement, clock) {
  const rows = statement.lines.map((x) => {
    const about = [x.resource, x.zone, x.service && words(x.service), x.time && clock.time(hourOf(x.time)).slice(0, 5)];
    const figure = (value, show) => (value === undefined ? "" : show(value));
    return [words(x.line), about.filter(Boolean).join(", "), figure(x.mwh, mw), figure(x.price, price), price(x.usd)];
  });
  const node = el("div");
  table(node, ["Line", "For", "Supplied (MWh)", "Price ($/MWh)", "Received ($)"], rows);
  return node;
}

export function statements(parts, page) {
  let [daysBack, found] = [0, null];
  const turn = (days) => () => {
    daysBack = Math.max(daysBack + days, 0);
    page.redraw();
  };
  [parts.earlier.onclick, parts.later.onclick] = [turn(1), turn(-1)];

  return () => {
    const { clock, desk } = page;
    const first = desk.market.first - HOURS * (daysBack + 1);
    if (hasChanged(parts.period, [first, desk.greetings, desk.statementsIssued])) {
      desk.ask({ type: "get_statements", hour: isoOf(first), hours: HOURS }).then((x) => (found = x.statements ? x : found));
    }
    say(parts.period, `Hours from ${clock.label(first)} to ${clock.label(first + HOURS - 1)}.`);
    parts.later.disabled ||= !daysBack;
    parts.earlier.disabled ||= !found || first <= hourOf(found.kept_from);
    if (!found || !hasChanged(parts.statements, [found.statements, clock.name])) return;
    const open = new Set([...parts.statements.querySelectorAll("[open]")].map((x) => x.title));
    const entries = found.statements.toReversed().map((x) => {
      const title = clock.label(hourOf(x.hour)) + (x.version > 1 ? `, correction ${x.version - 1}` : "");
      const total = `${title}: ${x.total_usd < 0 ? "you pay" : "you receive"} ${usd(Math.abs(x.total_usd))}`;
      return el("details", { title, open: open.has(title) }, el("summary", {}, total), linesOf(x, clock));
    });
    const none = el("p", { className: "quiet" }, "None. A statement comes once an hour that you traded is settled.");
    parts.statements.replaceChildren(entries.length ? el("div", { className: "scroll" }, ...entries) : none);
  };
}
