// A line to the exchange, which outlives any one connection.
const FIRST_PAUSE_MS = 250;
const LONGEST_PAUSE_MS = 4000;
const CHECK_MS = 3000;
const PASSING = ["rate_limited", "too_many_connections", "replaced", "shutting_down", "unavailable"];
// The exchange carries these out once, however often they are sent.
const SAFE_TO_REPEAT = ["bid", "withdraw", "withdraw_all"];

export const newId = () => `web-${crypto.getRandomValues(new BigUint64Array(1))[0].toString(36)}`;

export class Line {
  isUp = false;
  #token;
  #listener;
  #socket;
  #clientId = newId();
  #waiting = new Map();
  #pause = FIRST_PAUSE_MS;
  #timer;

  /** `listener` has greeted(welcome, snapshot, account), heard(message), down(reason) and refused(error). */
  constructor(token, listener) {
    this.#token = token;
    this.#listener = listener;
    this.#connect();
  }

  send(message) {
    if (this.isUp) this.#socket.send(JSON.stringify(message));
  }

  /** Resolves with the answer, which may be an error. */
  ask(request) {
    const message = { id: newId(), ...request };
    return new Promise((resolve) => {
      if (!this.isUp) return resolve({ type: "error", message: "the page is disconnected, so nothing was sent" });
      if (this.#waiting.has(message.id)) return resolve({ type: "error", message: "it is already on its way" });
      this.#waiting.set(message.id, { message, resolve });
      this.send(message);
    });
  }

  close() {
    clearTimeout(this.#timer);
    this.isUp = false;
    this.#socket.onopen = this.#socket.onmessage = this.#socket.onclose = null;
    this.#socket.close();
  }

  reconnect(reason = "") {
    this.close();
    for (const [id, { message, resolve }] of this.#waiting) {
      if (SAFE_TO_REPEAT.includes(message.type)) continue;
      this.#waiting.delete(id);
      resolve({ type: "error", message: "the connection was lost before the answer came; check whether it was carried out" });
    }
    this.#timer = setTimeout(() => this.#connect(), this.#pause * (0.5 + Math.random() / 2));
    this.#pause = Math.min(2 * this.#pause, LONGEST_PAUSE_MS);
    this.#listener.down(reason);
  }

  #connect() {
    const greeting = [];
    const socket = (this.#socket = new WebSocket(new URL(".", location.href).href.replace("http", "ws")));
    const hello = { type: "hello", protocol: 1, token: this.#token, client_id: this.#clientId };
    socket.onopen = () => socket.send(JSON.stringify(hello));
    socket.onclose = () => this.reconnect();
    socket.onmessage = ({ data }) => {
      const message = JSON.parse(data);
      this.#watch(0);
      if (message.type === "error" && message.id === undefined) return this.#end(message);
      if (this.isUp) return this.#take(message);
      if (["welcome", "snapshot", "account"].includes(message.type) && greeting.push(message) === 3) {
        this.isUp = true;
        this.#pause = FIRST_PAUSE_MS;
        for (const waiting of this.#waiting.values()) this.send(waiting.message);
        this.#listener.greeted(...greeting);
      }
    };
    this.#watch(0);
  }

  /** A browser can take minutes to notice a line that has gone dead. */
  #watch(silences) {
    clearTimeout(this.#timer);
    if (silences > 3) return this.reconnect("the exchange does not answer");
    if (silences) this.send({ type: "ping", id: "alive" });
    this.#timer = setTimeout(() => this.#watch(silences + 1), CHECK_MS);
  }

  #end(error) {
    if (PASSING.includes(error.code)) return this.reconnect(error.message);
    this.close();
    this.#listener.refused(error);
  }

  #take(message) {
    const waiting = this.#waiting.get(message.id);
    const isPartial = message.type === "fill" || message.done === false;
    if (waiting && !isPartial) {
      this.#waiting.delete(message.id);
      waiting.resolve(message);
    }
    this.#listener.heard(message);
  }
}
