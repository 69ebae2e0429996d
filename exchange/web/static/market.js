// The public market, kept up to date from the feed.
import { hourOf, range } from "./clock.js";

export class Market {
  #depth = new Map();
  #open = [];

  constructor(welcome, snapshot) {
    this.rules = welcome.rules;
    this.services = welcome.services;
    this.length = welcome.rules.horizon_hours;
    this.zeros = Array(this.length).fill(0);
    this.series = snapshot.series;
    this.grids = snapshot.grids;
    this.#follow(snapshot);
  }

  apply(round) {
    const closed = Math.min(hourOf(round.first_hour) - this.first, this.length);
    if (closed) {
      const rows = Object.values(this.series).flatMap(Object.values);
      for (const values of [...rows, ...[...this.#depth.values()].map((x) => x.mw)]) {
        values.copyWithin(0, closed).fill(0, this.length - closed);
      }
      for (const [key, level] of this.#depth) if (!level.mw.some(Boolean)) this.#depth.delete(key);
    }
    for (const [name, keys] of Object.entries(round.changes ?? {})) {
      for (const [key, { at, values }] of Object.entries(keys)) {
        if (!Object.hasOwn(this.series[name] ?? {}, key)) {
          this.series[name] = { ...this.series[name], [key]: [...this.zeros] };
        }
        at.forEach((column, i) => (this.series[name][key][column] = values[i]));
      }
    }
    this.grids = round.grids ?? this.grids;
    this.#follow(round);
  }

  /** A copy, over the open hours. */
  get(name, key) {
    return [...(Object.hasOwn(this.series[name] ?? {}, key) ? this.series[name][key] : this.zeros)];
  }

  at(name, key, hour) {
    return this.get(name, key)[hour - this.first];
  }

  /** Null in the hours that lack the zone. */
  prices(zone) {
    return this.get("energy_price", zone).map((x, i) => (this.#open[i].zones.includes(zone) ? x : null));
  }

  grid(hour) {
    return this.#open[hour - this.first];
  }

  /** Resting bids as [limit, MW], the keenest first. */
  depth(zone, side, hour) {
    const levels = [...this.#depth.values()].filter((x) => x.zone === zone && x.side === side);
    const pairs = levels.map((x) => [x.price, x.mw[hour - this.first]]).filter(([, mw]) => mw);
    return pairs.sort((a, b) => (side === "buy" ? b[0] - a[0] : a[0] - b[0]));
  }

  #follow({ seq, time, first_hour, depth = [] }) {
    Object.assign(this, { seq, time: hourOf(time), first: hourOf(first_hour) });
    this.hours = range(this.first, this.length);
    const starts = this.grids.map((grid) => hourOf(grid.hour));
    this.#open = this.hours.map((hour) => this.grids[Math.max(starts.findLastIndex((x) => x <= hour), 0)]);
    this.zones = [...new Set([...new Set(this.#open)].flatMap((grid) => grid.zones))];
    for (const { zone, side, price, at, mw } of depth) {
      const key = `${side} ${price} ${zone}`;
      const level = this.#depth.get(key) ?? { zone, side, price, mw: new Float64Array(this.length) };
      at.forEach((column, i) => (level.mw[column] = mw[i]));
      if (level.mw.some(Boolean)) this.#depth.set(key, level);
      else this.#depth.delete(key);
    }
  }
}
