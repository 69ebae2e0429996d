// All that the page knows: the market, and the account of whoever has signed in.
import { hourOf } from "./clock.js";
import { Line } from "./line.js";
import { Market } from "./market.js";

const MOST_FILLS = 100;
const MOST_ROUNDS_SEARCHED = 3600;
const REFRESH_MS = 300;
const DAY_INTERVALS = 144;
const CHANGES_THE_ACCOUNT = [
  "accepted", "fill", "ended", "scheduled", "curtailed", "payout", "recalled", "statement", "limits",
  "halted", "resumed",
];

export class Desk {
  market = null;
  reason = "";
  /** It rises with each sign-in, so that views know to ask again for what they show. */
  greetings = 0;
  statementsIssued = 0;
  fills = [];
  intervals = [];
  /** The latest news of each bid that a view has asked to follow. */
  followed = new Map();
  #changed;
  #refresh = null;

  constructor(token, changed, refused) {
    this.#changed = changed;
    this.line = new Line(token, {
      greeted: (...greeting) => this.#greeted(...greeting),
      heard: (message) => this.#heard(message),
      down: (reason) => {
        this.reason = reason;
        changed();
      },
      refused,
    });
  }

  async ask(request) {
    const answer = await this.line.ask(request);
    this.#changed();
    return answer;
  }

  /** The exchange's own sums, rather than a second set kept here. */
  refreshAccount() {
    if (this.welcome.role === "observer") return;
    this.#refresh ??= setTimeout(() => {
      this.#refresh = null;
      this.line.send({ type: "get_account", id: "account" });
    }, REFRESH_MS);
  }

  get #fillsKey() {
    return `fills of ${this.welcome.participant}`;
  }

  #greeted(welcome, snapshot, account) {
    const seq = this.market?.seq;
    Object.assign(this, { welcome, account, market: new Market(welcome, snapshot) });
    this.halts = account.halts;
    this.greetings += 1;
    if (seq === undefined) this.fills = JSON.parse(sessionStorage.getItem(this.#fillsKey)) ?? [];
    // The exchange may have gone back to a backup.
    this.fills = this.fills.filter((fill) => fill.number <= account.fills);
    if (welcome.role === "trader" && snapshot.seq - seq < MOST_ROUNDS_SEARCHED) {
      this.line.send({ type: "get_missed", id: "missed", seq });
    }
    if (welcome.rules.real_time) this.line.send({ type: "get_dispatches", id: "dispatches" });
    this.#changed();
  }

  #heard(message) {
    const { type } = message;
    if (type === "round") {
      if (message.seq !== this.market.seq + 1) return this.line.reconnect();
      if (hourOf(message.first_hour) !== this.market.first) this.refreshAccount();
      this.market.apply(message);
    } else if (type === "account") {
      this.account = message;
      this.halts = message.halts;
    } else if (type === "halted" || type === "resumed") {
      this.halts = this.halts.filter((x) => x.participant !== message.participant);
      if (type === "halted") this.halts.push(message);
    } else if (type === "dispatches") this.intervals = message.intervals;
    else if (type === "dispatched") this.intervals = [...this.intervals, message].slice(-DAY_INTERVALS);
    else if (type === "statement") this.statementsIssued += 1;
    else if (type === "missed") message.messages.forEach((x) => this.#note(x));
    else this.#note(message);
    if (CHANGES_THE_ACCOUNT.includes(type)) this.refreshAccount();
    this.#changed();
  }

  #note(message) {
    if (message.type === "ended") this.followed.get(message.id)?.push(message);
    if (message.type !== "fill" || this.fills.some((x) => x.number === message.number)) return;
    this.followed.get(message.id)?.push(message);
    this.fills = [message, ...this.fills].sort((a, b) => b.number - a.number).slice(0, MOST_FILLS);
  }

  /** So that reloading the page does not lose them. */
  keepFills() {
    if (this.welcome) sessionStorage.setItem(this.#fillsKey, JSON.stringify(this.fills));
  }
}
