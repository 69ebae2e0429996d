// Charts in the page's own colours, for the live page and for reports.
const MOST_COLOURS = 8;
const TICK_PIXELS = 70;
const NARROW_PIXELS = 600;
const CONFIG = { displayModeBar: false, doubleClick: "reset" };

// Plotly reads tags and entities in any text that it draws, and templates in hover text.
const plain = (text) => String(text).replace(/[&<>%]/g, (x) => `&#${x.charCodeAt(0)};`);
const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
const shortened = (text, most) => (text.length > most ? `${text.slice(0, most - 1)}…` : text);

/** Follow `choice`, which is "light" or "dark", or else the system. */
export function setTheme(choice) {
  const isDark = matchMedia("(prefers-color-scheme: dark)").matches;
  document.documentElement.dataset.theme = choice || (isDark ? "dark" : "light");
}

function axis(title, more = {}) {
  const rule = colour("rule");
  const lines = { gridcolor: rule, linecolor: rule, zerolinecolor: colour("faint") };
  return { title: { text: plain(title), standoff: 8 }, automargin: true, fixedrange: true, ...lines, ...more };
}

function timeTicks(node, clock, low, high) {
  const ticks = clock.ticks(low, high, Math.max((node.clientWidth - 70) / TICK_PIXELS, 3));
  return { tickvals: ticks.map((x) => x[0]), ticktext: ticks.map((x) => x[1]) };
}

function timeAxis(node, title, clock, low, high) {
  const place = node.clientWidth < NARROW_PIXELS ? clock.name.split("/").at(-1) : clock.name;
  return axis(`${title} (${place.replaceAll("_", " ")})`, { ...timeTicks(node, clock, low, high), range: [low, high], tickangle: 0 });
}

function draw(node, traces, layout) {
  delete node.dataset.empty;
  const font = { family: "system-ui, sans-serif", size: 12, color: colour("quiet") };
  Plotly.react(node, traces, {
    width: node.clientWidth,
    height: 300,
    margin: { l: 56, r: 14, t: 8, b: 44 },
    paper_bgcolor: "rgba(0,0,0,0)",
    plot_bgcolor: "rgba(0,0,0,0)",
    font,
    hovermode: "closest",
    hoverlabel: { bgcolor: colour("card"), bordercolor: colour("faint"), font: { color: colour("text") } },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", traceorder: "normal" },
    uirevision: "kept",
    ...layout,
  }, CONFIG);
}

export function empty(node, text) {
  if (node.data) Plotly.purge(node);
  node.dataset.empty = text;
}

/**
 * Each of `series` has `name` and `y`, and may have its own `x`, `colour`, `dash`, `shape` and `fill`.
 * With a `clock`, x is a time, and each value holds for `period` hours. Among many, only the
 * `chosen` is coloured. `shade` is a range of x.
 */
export function lines(node, { x, series, xTitle, yTitle, clock, period = 0, chosen, shade, stacked, fromZero, zoom }) {
  const palette = colour("series").split(" ");
  const held = (values, last) => (period ? [...values, last] : values);
  const times = x && held(x, x.at(-1) + period);
  const labels = clock && held(x, x.at(-1)).map((time) => clock.label(time, !period));
  const isCrowded = chosen !== undefined && series.length > MOST_COLOURS;
  const drawn = isCrowded ? series.filter((one) => one.name === chosen) : series;
  const traces = drawn.map((one, i) => {
    const color = one.colour ? colour(one.colour) : palette[i % MOST_COLOURS];
    const width = stacked ? 0 : one.name === chosen ? 2.6 : chosen === undefined ? 2 : 1.3;
    const where = clock ? "%{customdata}" : `${plain(xTitle)}: %{x:,}`;
    return {
      name: plain(shortened(one.name, 32)),
      x: one.x ?? times,
      y: held(one.y, one.y.at(-1)),
      customdata: labels,
      mode: one.y.length === 1 && !period ? "markers" : "lines",
      line: { color, width, dash: one.dash, shape: one.shape ?? (period ? "hv" : "linear") },
      zorder: one.name === chosen ? 1 : 0,
      hovertemplate: `${plain(one.name)}<br>${where}<br>${plain(yTitle)}: %{y:,.2f}<extra></extra>`,
      ...(one.fill && { fill: "tozeroy", fillcolor: `${color}30` }),
      ...(stacked && { stackgroup: "all", fillcolor: color }),
    };
  });
  if (isCrowded) {
    // One broken line costs far less to draw than many whole ones.
    const others = series.filter((one) => one.name !== chosen);
    const broken = (values) => others.flatMap((one) => [...values(one), null]);
    traces.push({
      name: "The others", x: broken(() => times), y: broken((one) => held(one.y, one.y.at(-1))),
      mode: "lines", hoverinfo: "skip", line: { color: colour("faint"), width: 1, shape: period ? "hv" : "linear" },
    });
  }
  const xaxis = clock
    ? timeAxis(node, xTitle, clock, times[0], Math.max(times.at(-1), times[0] + 1 / 3600))
    : axis(xTitle, { exponentformat: "none", separatethousands: true });
  const fill = { fillcolor: colour("accent"), opacity: 0.25, line: { width: 1, color: colour("accent") } };
  const isNew = !node.data;
  draw(node, traces, {
    xaxis: { ...xaxis, fixedrange: !zoom },
    yaxis: axis(yTitle, { rangemode: fromZero ? "tozero" : "normal", exponentformat: "none", separatethousands: true }),
    showlegend: series.length > 1,
    shapes: shade ? [{ type: "rect", yref: "paper", x0: shade[0], x1: shade[1], y0: 0, y1: 1, ...fill }] : [],
  });
  if (zoom && clock && isNew) {
    node.on("plotly_relayout", (change) => {
      if ("xaxis.tickvals" in change) return;
      const { tickvals, ticktext } = timeTicks(node, clock, ...node.layout.xaxis.range);
      Plotly.relayout(node, { "xaxis.tickvals": tickvals, "xaxis.ticktext": ticktext });
    });
  }
}

/** `values` has a row for each of `names`, and a column for each hour of `x`. */
export function heat(node, { x, names, values, xTitle, yTitle, unit, clock, bounds, onPick }) {
  // One spike would leave every other cell the same colour.
  const sorted = Float64Array.from(values.flat().filter((value) => value !== null)).sort();
  const [zmin, zmax] = bounds ?? [0.01, 0.99].map((share) => sorted[Math.round(share * (sorted.length - 1))]);
  const labels = x.map((hour) => clock.label(hour));
  const isNarrow = node.clientWidth < NARROW_PIXELS;
  const rows = names.map((_, i) => i);
  const isNew = !node.data;
  const trace = {
    type: "heatmap", x0: x[0] + 0.5, dx: 1, y: rows, z: values,
    zmin, zmax: Math.max(zmax, zmin + 1), colorscale: "Viridis", ygap: 1, hoverongaps: false,
    text: names.map(plain).map((name) => labels.map((label) => `${name}<br>${label}`)),
    hovertemplate: `%{text}<br>%{z:,.2f} ${plain(unit)}<extra></extra>`,
    colorbar: { title: { text: plain(unit), side: "right" }, thickness: 10, outlinewidth: 0, xpad: 4, ypad: 0 },
  };
  const ticktext = names.map((name) => plain(shortened(name, isNarrow ? 10 : 24)));
  draw(node, [trace], {
    height: 60 + Math.max(90, names.length * (names.length > 10 ? 18 : 30)),
    xaxis: { ...timeAxis(node, xTitle, clock, x[0], x.at(-1) + 1), showgrid: false, ticks: "outside", tickcolor: colour("faint") },
    yaxis: axis(yTitle, { tickvals: rows, ticktext, range: [names.length - 0.5, -0.5], showgrid: false, zeroline: false }),
  });
  node.pick = onPick && ((point) => onPick(names[point.y], Math.floor(point.x)));
  if (isNew) node.on("plotly_click", (event) => node.pick?.(event.points[0]));
}

/** A row of bars for each of `names`, one for each of `series`. */
export function bars(node, { names, series, xTitle }) {
  const palette = colour("series").split(" ");
  const rows = names.map((_, i) => i);
  const traces = series.map((one, i) => ({
    type: "bar", orientation: "h", name: plain(one.name), x: one.y, y: rows, customdata: names.map(plain),
    marker: { color: series.length > 1 ? palette[i % MOST_COLOURS] : one.y.map((x) => palette[x < 0 ? 1 : 0]) },
    hovertemplate: `%{customdata}<br>${plain(one.name)}: %{x:,.2f}<extra></extra>`,
  }));
  const ticktext = names.map((name) => plain(shortened(name, node.clientWidth < NARROW_PIXELS ? 16 : 36)));
  draw(node, traces, {
    height: 90 + names.length * (10 + 12 * series.length),
    xaxis: axis(xTitle),
    yaxis: axis("", { tickvals: rows, ticktext, range: [names.length - 0.5, -0.5], showgrid: false, zeroline: false }),
    showlegend: series.length > 1,
  });
}
