// Everything reaches the page as text, never as markup: names come from other people.
export function el(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

export function partsOf(root) {
  return Object.fromEntries([...root.querySelectorAll("[data-part]")].map((x) => [x.dataset.part, x]));
}

const formatter = (least, most) => {
  const { format } = new Intl.NumberFormat("en-US", { minimumFractionDigits: least, maximumFractionDigits: most });
  return (value) => format(value).replace(/^-(?=[0.]*$)/, "");
};
export const price = formatter(2, 2);
export const mw = formatter(0, 3);
export const whole = formatter(0, 0);
export const usd = (value) => price(value).replace(/^-?/, "$&$$");
export const words = (name) => name.replaceAll("_", " ").replace(/^./, (x) => x.toUpperCase());
export const sum = (values) => values.reduce((a, b) => a + b, 0);

/** Whether `node` must be built again. Doing so each round would lose the focus and the selection. */
export function hasChanged(node, content) {
  const [before, now] = [node.shown, JSON.stringify(content)];
  node.shown = now;
  return now !== before;
}

export function say(node, text, tone = "") {
  if (node.textContent !== text) node.textContent = text;
  node.classList.remove("good", "warn", "bad");
  if (tone) node.classList.add(tone);
}

/** `options` are [value, text]. Those that stay are left alone, so an open list stays open. */
export function setOptions(select, options) {
  if (!hasChanged(select, options)) return;
  const wanted = new Map(options.map(([value, text]) => [String(value), text]));
  for (const option of [...select.options]) if (wanted.get(option.value) !== option.text) option.remove();
  [...wanted].forEach(([value, text], i) => {
    if (select.options[i]?.value !== value) select.add(new Option(text, value), i);
  });
}

export function figures(node, pairs) {
  if (!hasChanged(node, pairs)) return;
  node.replaceChildren(...pairs.map(([name, value]) => el("div", {}, el("dt", {}, name), el("dd", {}, value))));
}

function cell(content, isNumber) {
  const { text = content, tone = "", share, press, key } = typeof content === "object" ? content : {};
  const node = el("td", { className: `${tone} ${isNumber ? "number" : ""}` });
  node.append(press ? el("button", { type: "button", onclick: press, name: key }, text) : text);
  if (share !== undefined) node.append(el("span", { className: "bar", style: `--share: ${100 * share}%` }));
  return node;
}

/**
 * A heading with a unit in brackets is a number's. A cell is text, or `text` with a `tone`, a bar's
 * `share`, or a button's `press` and `key`.
 */
export function table(node, headings, rows, ifEmpty = "") {
  if (!hasChanged(node, [headings, rows])) return;
  if (!rows.length) {
    node.replaceChildren(el("p", { className: "quiet" }, ifEmpty));
    return;
  }
  const isNumber = headings.map((x) => x.endsWith(")"));
  if (!node.querySelector("table")) {
    node.replaceChildren(el("div", { className: "scroll" }, el("table")));
  }
  const focused = node.contains(document.activeElement) && document.activeElement.name;
  const head = headings.map((x, i) => el("th", { scope: "col", className: isNumber[i] ? "number" : "" }, x));
  const body = rows.map((row) => el("tr", {}, ...row.map((x, i) => cell(x, isNumber[i]))));
  node.querySelector("table").replaceChildren(el("thead", {}, el("tr", {}, ...head)), el("tbody", {}, ...body));
  const buttons = [...node.querySelectorAll("button")];
  if (focused) (buttons.find((x) => x.name === focused) ?? buttons[0])?.focus({ preventScroll: true });
}
