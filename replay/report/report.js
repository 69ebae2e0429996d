import { bars, heat, lines, setTheme } from "charts.js";
import { Clock } from "clock.js";

const localClock = new Clock(document.documentElement.dataset.timezone);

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
