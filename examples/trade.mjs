// Buys energy at the market in the third open hour. The protocol is in docs/reference/protocol.md.
//
//   WEPEX_TOKEN=wepex_... node examples/trade.mjs ws://127.0.0.1:8168 ZONE MW
//
// Node 20 needs --experimental-websocket before the file's name.
// It waits until all is bought. Stopping it early leaves the rest of the bid open.

const HOUR_MS = 3_600_000;
const AHEAD = 2; // The third open hour, whose gate cannot close while the bid is on its way.

function fail(reason) {
  console.error(reason);
  process.exit(1);
}

const [url, zone, mw] = process.argv.slice(2);
const token = process.env.WEPEX_TOKEN;
if (!token || !(Number(mw) > 0)) fail("usage: WEPEX_TOKEN=... node trade.mjs URL ZONE MW");

const id = crypto.randomUUID(); // A repeated id would be taken for a retry, and not traded.
const socket = new WebSocket(url);
const send = (message) => socket.send(JSON.stringify(message));
let seq, firstHour, prices;
let sent = false;

const handlers = {
  snapshot(snapshot) {
    if (!snapshot.grids.some((grid) => grid.zones.includes(zone))) fail(`no zone ${zone}`);
    seq = snapshot.seq;
    firstHour = Date.parse(snapshot.first_hour);
    prices = snapshot.series.energy_price?.[zone] ?? []; // An absent key is all zeros.
  },
  round(round) {
    if (round.seq !== ++seq) fail("missed a round, so the prices are stale");
    const closed = (Date.parse(round.first_hour) - firstHour) / HOUR_MS;
    firstHour += closed * HOUR_MS;
    prices = Array.from(prices, (_, offset) => prices[offset + closed] ?? 0);
    const change = round.changes?.energy_price?.[zone];
    change?.at.forEach((offset, i) => (prices[offset] = change.values[i]));
    if (sent) return;
    sent = true;
    const hour = new Date(firstHour + AHEAD * HOUR_MS).toISOString();
    console.log(`${zone} at ${hour} is posted at $${(prices[AHEAD] ?? 0).toFixed(2)}`);
    const legs = [{ product: "energy", side: "buy", zone }];
    send({ type: "bid", id, hour, mw: Number(mw), kind: "market", legs });
  },
  fill(fill) {
    if (fill.id !== id) return; // Every connection hears of all the participant's bids.
    console.log(`bought ${fill.mw[0]} MWh at $${fill.price[0].toFixed(2)}`);
    if (fill.done) process.exit(0);
  },
  ended(ended) {
    if (ended.id === id) fail(`the bid ended: ${ended.reason}`);
  },
  error: (error) => fail(`${error.code}: ${error.message}`),
};

socket.onopen = () => send({ type: "hello", protocol: 1, token });
socket.onmessage = ({ data }) => {
  const message = JSON.parse(data);
  handlers[message.type]?.(message); // Later releases add types, which must be ignored.
};
socket.onerror = (event) => fail(`the connection failed: ${event.message ?? url}`);
socket.onclose = ({ code, reason }) => fail(`the connection closed: ${code} ${reason}`);
