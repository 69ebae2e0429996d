// Signs in, keeps the header true, and draws the one view that is showing.
import { setTheme } from "./charts.js";
import { Clock } from "./clock.js";
import { Desk } from "./desk.js";
import { partsOf, say, setOptions } from "./dom.js";
import { grid } from "./views/grid.js";
import { hour } from "./views/hour.js";
import { operate } from "./views/operate.js";
import { realTime } from "./views/real-time.js";
import { reserves } from "./views/reserves.js";
import { trade } from "./views/trade.js";
import { week } from "./views/week.js";

const VIEWS = { week, hour, grid, reserves, realTime, trade, operate };
// Drawing takes at most this share of the time, however fast the market moves.
const DRAWING_SHARE = 0.25;
const GUEST_RETRY_MS = 2000;

const byId = (id) => document.getElementById(id);
const all = (selector) => document.querySelectorAll(selector);
const dialog = byId("sign-in");
const views = new Map();
/** What the views share. They may change the chosen `zone` and `hour`. */
const page = { desk: null, clock: null, zone: null, hour: null, redraw };
let [frame, restUntil, isPrivate] = [null, 0, false];

function redraw() {
  restUntil = 0;
  drawSoon();
}

function drawSoon() {
  frame ??= requestAnimationFrame(() => {
    frame = null;
    const began = performance.now();
    if (began < restUntil) return drawSoon();
    draw();
    restUntil = began + (performance.now() - began) / DRAWING_SHARE;
  });
}

function isOffered(name, { market, welcome }) {
  const needs = {
    reserves: market.rules.real_time && market.services.length > 0,
    realTime: market.rules.real_time,
    trade: welcome.role === "trader",
    operate: welcome.role === "operator",
  };
  return Object.hasOwn(VIEWS, name) && (needs[name] ?? true);
}

function draw() {
  const { desk } = page;
  drawStatus(desk);
  const wanted = location.hash.slice(1);
  const showing = desk?.market && (isOffered(wanted, desk) ? wanted : "week");
  for (const section of all("[data-view]")) section.hidden = section.dataset.view !== showing;
  document.querySelector("nav").hidden = byId("timezone").hidden = !showing;
  if (!showing) return;
  for (const link of all("nav a")) {
    link.hidden = !isOffered(link.hash.slice(1), desk);
    link.ariaCurrent = link.hash === `#${showing}` ? "page" : null;
  }
  drawChoices(desk);
  if (!views.has(showing)) {
    views.set(showing, VIEWS[showing](partsOf(document.querySelector(`[data-view=${showing}]`)), page));
  }
  views.get(showing)();
}

function drawStatus(desk) {
  const isDown = Boolean(desk?.market) && !desk.line.isUp;
  const own = (x) => [null, desk.welcome.participant].includes(x.participant);
  const halt = desk?.halts?.find(own);
  let [status, tone, banner] = desk?.market ? ["Live", "good", ""] : [isPrivate ? "Signed out" : "Connecting", "warn", ""];
  if (isDown || (!desk?.market && desk?.reason)) {
    [status, tone] = ["Disconnected", "bad"];
    banner = `Disconnected${desk.reason && `: ${desk.reason}`}. What you see is out of date. Trying again…`;
  } else if (halt) {
    [status, tone] = ["Halted", "bad"];
    banner = `The operator has halted ${halt.participant ? "your trading" : "the market"}${halt.reason && `: ${halt.reason}`}`;
  }
  say(byId("status"), status, tone);
  say(byId("banner"), banner);
  byId("banner").hidden = !banner;
  byId("private").hidden = !isPrivate;
  document.body.classList.toggle("stale", isDown);
  for (const button of all("[data-live]")) button.disabled = isDown;
  const hasToken = Boolean(sessionStorage.getItem("token"));
  byId("open-sign-in").hidden = hasToken;
  byId("sign-out").hidden = !hasToken;
  const name = desk?.welcome?.participant ?? "";
  say(byId("who"), name.startsWith("@") ? "" : name);
}

function drawChoices({ market, welcome }) {
  const zones = [welcome.timezone, Intl.DateTimeFormat().resolvedOptions().timeZone, "UTC"];
  setOptions(byId("timezone"), zones.map((x) => [x, x]));
  if (page.timezone !== byId("timezone").value) page.clock = new Clock((page.timezone = byId("timezone").value));
  say(byId("venue"), welcome.name);
  say(byId("clock"), `${page.clock.label(market.time, true)}, round ${market.seq}`);
  document.title = `${welcome.name} wepex`.trim();
  if (!market.zones.includes(page.zone)) page.zone = market.zones[0];
  page.hour = Math.max(page.hour ?? market.first + Math.min(24, market.length >> 1), market.first);
  page.hour = Math.min(page.hour, market.hours.at(-1));
  page.hourOptions = market.hours.map((x) => [x, page.clock.label(x)]);
  for (const select of all("[data-pick]")) {
    const what = select.dataset.pick;
    setOptions(select, what === "zone" ? market.zones.map((x) => [x, x]) : page.hourOptions);
    if (select.value !== String(page[what])) select.value = page[what];
  }
}

/** With the user's own token, or else as whatever guest the exchange lets in. */
async function connect() {
  const key = sessionStorage.getItem("token") ? "token" : "guest";
  if (!sessionStorage.getItem(key)) {
    const guest = await fetch("guest").then((x) => x.json()).catch(() => null);
    if (guest === null) return setTimeout(connect, GUEST_RETRY_MS);
    if (sessionStorage.getItem("token")) return;
    isPrivate = !guest.token;
    if (isPrivate) {
      page.desk = null;
      return redraw();
    }
    sessionStorage.setItem("guest", guest.token);
  }
  isPrivate = false;
  page.desk = new Desk(sessionStorage.getItem(key), drawSoon, (error) => {
    sessionStorage.removeItem(key);
    if (key === "token") askForToken(`The exchange refused: ${error.message}.`);
    connect();
  });
}

function askForToken(complaint) {
  dialog.querySelector("[role=alert]").textContent = complaint;
  if (!dialog.open) dialog.showModal();
}

/** A new page, so that nothing of one participant is left for the next. */
function startAgain(token, view) {
  page.desk?.line.close();
  page.desk = null;
  sessionStorage.clear();
  if (token) sessionStorage.setItem("token", token);
  history.replaceState(null, "", `#${view}`);
  location.reload();
}

dialog.querySelector("form").onsubmit = (event) => {
  event.preventDefault();
  const token = event.target.elements.token.value.trim();
  const trial = new Desk(token, () => {
    if (trial.market) startAgain(token, { trader: "trade", operator: "operate" }[trial.welcome.role] ?? "week");
    else askForToken(`Cannot sign in: ${trial.reason || "the exchange does not answer"}.`);
    trial.line.close();
  }, (error) => askForToken(`The exchange refused: ${error.message}.`));
};
dialog.querySelector("[name=close]").onclick = () => dialog.close();
byId("open-sign-in").onclick = () => askForToken("");
byId("sign-out").onclick = () => startAgain(null, "week");
byId("timezone").onchange = onhashchange = onresize = redraw;
onpagehide = () => page.desk?.keepFills();
for (const select of all("[data-pick]")) {
  select.addEventListener("input", () => {
    page[select.dataset.pick] = select.dataset.pick === "hour" ? Number(select.value) : select.value;
    redraw();
  });
}

byId("theme").value = localStorage.getItem("theme") ?? "";
byId("theme").onchange = matchMedia("(prefers-color-scheme: dark)").onchange = () => {
  localStorage.setItem("theme", byId("theme").value);
  setTheme(byId("theme").value);
  redraw();
};
setTheme(byId("theme").value);
connect();
