import { bars, heat, lines, setTheme } from "charts.js";
import { Clock } from "clock.js";

const localClock = new Clock(document.documentElement.dataset.timezone);

const SYMBOLS = ["circle", "diamond", "square", "triangle-up", "x"];
const plain = (text) => text.replace(/[&<>%]/g, (x) => `&#${x.charCodeAt(0)};`);

/** The series stand a little apart at each of `names`, so that their bars do not hide each other. */
function spreads(node, { names, series, xTitle, yTitle, kind }) {
  const places = names.map((_, i) => i);
  const shift = (i) => (i - (series.length - 1) / 2) * Math.min(0.05, 0.5 / series.length);
  lines(node, { series: series.map((one, i) => ({ ...one, x: places.map((x) => x + shift(i)) })), xTitle, yTitle });
  const each = (make) => series.map(make);
  const away = (one, ends) => ends.map((end, i) => Math.abs(end - one.y[i]));
  const ticks = places.filter((i) => i % Math.ceil((50 * names.length) / node.clientWidth) === 0);
  Plotly.update(node, {
    name: each((one) => plain(one.name)),
    mode: kind === "curves" ? "lines+markers" : "markers",
    marker: each((_, i) => ({ size: 8, symbol: SYMBOLS[i % SYMBOLS.length] })),
    error_y: each((one) => ({ array: away(one, one.high), arrayminus: away(one, one.low), thickness: 1.3 })),
    customdata: each((one) => names.map((name, i) => [plain(name), one.low[i], one.high[i]])),
    hovertemplate: each((one) => `${plain(one.name)}<br>${plain(xTitle)}: %{customdata[0]}<br>${plain(yTitle)}: `
      + "%{y:,.4~f}<br>from %{customdata[1]:,.4~f} to %{customdata[2]:,.4~f}<extra></extra>"),
  }, {
    height: 420,
    "xaxis.tickvals": ticks,
    "xaxis.ticktext": ticks.map((i) => plain(names[i])),
    "xaxis.range": [-0.5, names.length - 0.5],
    "xaxis.zeroline": false,
  });
}

function prepare(figure) {
  const chart = JSON.parse(figure.firstChild.text);
  const [label, select, node] = ["label", "select", "div"].map((tag) => document.createElement(tag));
  for (const name of Object.keys(chart.choices)) select.add(new Option(name, name));
  label.append(`${chart.choice} `, select);
  label.hidden = select.length < 2;
  Object.assign(node, { className: "chart", role: "img", ariaLabel: figure.parentNode.firstChild.textContent });
  figure.append(label, node);
  return (select.onchange = () => {
    const series = chart.choices[select.value].map((x) => ({ ...x, dash: x.dash ?? undefined }));
    const clock = chart.isHourly ? localClock : undefined;
    if (chart.kind === "bars") bars(node, { ...chart, series, xTitle: select.value });
    else if (["points", "curves"].includes(chart.kind)) spreads(node, { ...chart, series, yTitle: select.value });
    else if (chart.kind === "heat") heat(node, { ...chart, clock, names: series.map((x) => x.name), values: series.map((x) => x.y) });
    else lines(node, { ...chart, series, clock, period: Number(chart.isHourly), stacked: chart.kind === "stack", zoom: true });
  });
}

const drawings = [...document.querySelectorAll("figure")].map(prepare);
function drawAll() {
  setTheme();
  for (const draw of drawings) draw();
}
onresize = matchMedia("(prefers-color-scheme: dark)").onchange = drawAll;
drawAll();
