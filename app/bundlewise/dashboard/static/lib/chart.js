// A line chart in SVG. Chart libraries set inline styles, which the content security policy forbids.

import { html, svg } from "./dom.js";

const HEIGHT = 170;
const MARGIN = { top: 14, right: 8, bottom: 22, left: 46 };
const CARD_PADDING = 34;

/** Picks round axis values. */
function ticks(low, high) {
  const rough = (high - low || Math.abs(high) || 1) / 4;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((multiple) => multiple * power >= rough);
  const [first, last] = [Math.floor(low / step), Math.ceil(high / step)];
  return Array.from({ length: Math.max(last - first, 1) + 1 }, (_, index) => (first + index) * step);
}

const scale = (low, high, from, to) => (value) =>
  high === low ? (from + to) / 2 : from + ((value - low) / (high - low)) * (to - from);

function plot({ title, xs, series, formatX, formatY, formatTick = formatY, marker }, width) {
  const values = series.flatMap((each) => [...each.values, ...(each.low ?? []), ...(each.high ?? [])]);
  const levels = ticks(Math.min(0, ...values), Math.max(0, ...values));
  const [left, right, bottom] = [MARGIN.left, width - MARGIN.right, HEIGHT - MARGIN.bottom];
  const x = scale(xs[0], xs.at(-1), left, right);
  const y = scale(levels[0], levels.at(-1), bottom, MARGIN.top);
  const points = (ys) => ys.flatMap((value, i) => (value === null ? [] : [[x(xs[i]), y(value)]]));
  const said = (i) => [
    formatX(xs[i]),
    ...series.filter((s) => s.values[i] !== null).map((s) => `${s.name} ${formatY(s.values[i])}`),
  ];

  const grid = levels.map((level) => [
    svg("line", { class: "grid", x1: left, x2: right, y1: y(level), y2: y(level) }),
    svg("text", { x: left - 6, y: y(level) + 4, "text-anchor": "end" }, formatTick(level)),
  ]);
  const label = (value, anchor) => svg("text", { x: x(value), y: HEIGHT - 4, "text-anchor": anchor }, formatX(value));
  const middle = xs.length === 1 || xs.length > 4 ? label(xs[xs.length >> 1], "middle") : null;
  const lines = series.map((each, index) =>
    svg(
      "g",
      { class: `series-${index % 8}` },
      each.low
        ? svg("polygon", { class: "band", points: [...points(each.low), ...points(each.high).reverse()] })
        : null,
      svg("polyline", { class: "line", points: points(each.values) }),
      xs.length < 20 && points(each.values).map(([cx, cy]) => svg("circle", { class: "dot", cx, cy, r: 3 })),
    ),
  );
  const slice = (right - left) / Math.max(xs.length - 1, 1);
  const hovers = xs.map((value, i) =>
    svg(
      "rect",
      { class: "hover", x: x(value) - slice / 2, y: 0, width: slice, height: bottom },
      svg("title", {}, said(i).join("\n")),
    ),
  );
  return svg(
    "svg",
    {
      width,
      height: HEIGHT,
      role: "img",
      "aria-label": `${title}. From ${said(0).join(", ")} to ${said(xs.length - 1).join(", ")}.`,
    },
    grid,
    middle,
    xs.length > 1 && [label(xs[0], "start"), label(xs.at(-1), "end")],
    marker ? svg("line", { class: "marker", x1: x(marker.at), x2: x(marker.at), y1: MARGIN.top, y2: bottom }) : null,
    marker ? svg("text", { x: Math.min(x(marker.at), right - 22), y: 9, "text-anchor": "middle" }, marker.label) : null,
    lines,
    hovers,
  );
}

/** Fills a container with charts. Each is drawn at its card's own width, so that its text keeps its size. */
export function drawCharts(container, charts) {
  const cards = charts.map(({ title, series }) => {
    const keys = series.map((each, index) => html("span", { class: `series-${index % 8}` }, html("i"), each.name));
    const legend = series.length > 1 && html("span", { class: "legend" }, keys);
    return html("figure", { class: "card" }, html("figcaption", {}, title, legend));
  });
  // The height is held while the empty cards are measured, so that the page does not jump.
  container.style.minHeight = `${container.offsetHeight}px`;
  container.replaceChildren(...cards);
  const widths = cards.map((card) => card.offsetWidth - CARD_PADDING);
  if (container.isConnected) cards.forEach((card, index) => card.append(plot(charts[index], widths[index])));
  container.style.minHeight = "";
}
