// Times are hours since 1970, so that a day of 23 or 25 hours is drawn as long as it is.
const MS_PER_HOUR = 3_600_000;

export const hourOf = (text) => Date.parse(text) / MS_PER_HOUR;
export const isoOf = (hour) => new Date(Math.round(hour * MS_PER_HOUR)).toISOString();
export const range = (first, count) => Array.from({ length: count }, (_, i) => first + i);

const TICK_SECONDS = [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800];
const TICK_HOURS = [1, 2, 3, 6, 12, 24];

export class Clock {
  #format;
  #known = new Map();

  constructor(timeZone) {
    const two = "2-digit";
    const date = { weekday: "short", day: "numeric", month: "short" };
    const time = { hour: two, minute: two, second: two, hourCycle: "h23", timeZoneName: "short" };
    try {
      this.#format = new Intl.DateTimeFormat("en-US", { timeZone, ...date, ...time });
      this.name = timeZone;
    } catch {
      // The server may know a newer zone than this browser does.
      return new Clock("UTC");
    }
  }

  #parts(hour) {
    if (!this.#known.has(hour)) {
      if (this.#known.size > 20_000) this.#known.clear();
      const parts = this.#format.formatToParts(Math.round(hour * MS_PER_HOUR));
      this.#known.set(hour, Object.fromEntries(parts.map((x) => [x.type, x.value])));
    }
    return this.#known.get(hour);
  }

  /** With the zone's abbreviation, which tells the repeated hour's two apart. */
  label(hour, withSeconds = false) {
    const x = this.#parts(hour);
    const seconds = withSeconds ? `:${x.second}` : "";
    return `${x.weekday} ${x.day} ${x.month} ${x.hour}:${x.minute}${seconds} ${x.timeZoneName}`;
  }

  time(hour) {
    const x = this.#parts(hour);
    return `${x.hour}:${x.minute}:${x.second}`;
  }

  /** At most about `most` round local times, each as [hour, text]. */
  ticks(low, high, most) {
    const wanted = (high - low) / most;
    const seconds = TICK_SECONDS.find((x) => x >= wanted * 3600);
    if (seconds) {
      const first = Math.ceil((low * 3600) / seconds);
      const count = Math.floor((high * 3600) / seconds) - first + 1;
      const hours = range(first, count).map((i) => (i * seconds) / 3600);
      return hours.map((x) => [x, this.time(x).slice(0, seconds < 60 ? 8 : 5)]);
    }
    const step = TICK_HOURS.find((x) => x >= wanted) ?? 24;
    const start = Math.floor(low) + ((60 - this.#parts(Math.floor(low)).minute) % 60) / 60;
    const hours = range(start, Math.floor(high - start) + 1).filter((x) => x >= low);
    const round = hours.filter((x) => this.#parts(x).hour % step === 0);
    const every = Math.ceil(wanted / step);
    return round.filter((_, i) => i % every === 0).map((hour) => {
      const x = this.#parts(hour);
      const day = high - low > 24 * 14 ? `${x.day} ${x.month}` : `${x.weekday} ${x.day}`;
      return [hour, x.hour === "00" ? day : `${x.hour}:${x.minute}`];
    });
  }
}
