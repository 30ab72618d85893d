// A line chart, drawn by uPlot. It can be read with a mouse, a finger or the arrow keys, and as a table.

import uPlot from "../vendor/uplot/uplot.js";
import { ScrollingTable } from "./parts.js";
import { html, useLayoutEffect, useRef, useState } from "./view.js";

const HEIGHT = 180;
const FONT = "11px system-ui, sans-serif";
const COLOURS = ["#0d9488", "#d97706", "#6366f1", "#db2777", "#0284c7", "#65a30d", "#a16207", "#78828c"];
const GRID = "#8884";
const colourOf = (index) => COLOURS[index % COLOURS.length];

/** Labels as many of the points themselves as fit, so that a label is never between two days. */
function evenlyAmong(plot, xs, formatX) {
  const room = 16 + 6.5 * Math.max(...xs.map((x) => formatX(x).length));
  const perPixel = (xs.at(-1) - xs[0]) / (plot.bbox.width / devicePixelRatio);
  return xs.reduce((kept, x) => (kept.length && x - kept.at(-1) < room * perPixel ? kept : [...kept, x]), []);
}

/** A dashed upright line with a label, such as the list price. */
function drawMarker(plot, { at, label }, ink) {
  const { ctx, bbox } = plot;
  const x = plot.valToPos(at, "x", true);
  ctx.save();
  Object.assign(ctx, { strokeStyle: ink, fillStyle: ink, lineWidth: devicePixelRatio });
  Object.assign(ctx, {
    textAlign: "center",
    textBaseline: "bottom",
    font: FONT.replace("11", `${11 * devicePixelRatio}`),
  });
  ctx.setLineDash([4, 4]);
  ctx.stroke(new Path2D(`M${x} ${bbox.top} v${bbox.height}`));
  ctx.fillText(label, x, bbox.top - 2);
  ctx.restore();
}

/** @param {Chart} chart */
function draw(node, chart) {
  const { xs, series, formatX, formatY, formatTick = formatY, marker, isByPoint } = chart;
  const ink = () => getComputedStyle(node).color;
  const banded = series.flatMap((each, index) => (each.low ? [{ ...each, colour: colourOf(index) }] : []));
  const axis = { stroke: ink, font: FONT, ticks: { show: false }, grid: { stroke: GRID, width: 1 } };
  const line = ({ isDashed = false, values }, index) => ({
    stroke: colourOf(index),
    width: 2,
    dash: isDashed ? [6, 5] : [],
    spanGaps: true,
    points: { show: values.filter((value) => value !== null).length < 20, size: 5, fill: colourOf(index) },
  });
  const edge = { stroke: "transparent", points: { show: false } };
  const options = {
    width: node.clientWidth,
    height: HEIGHT,
    padding: [16, 24, 0, 0],
    legend: { show: false },
    cursor: { show: false },
    scales: {
      x: { time: false, range: (_, low, high) => (low === high ? [low - 1, high + 1] : [xs[0], xs.at(-1)]) },
      y: { range: (_, low, high) => uPlot.rangeNum(Math.min(low, 0), Math.max(high, 0) || +(low >= 0), 0.05, true) },
    },
    axes: [
      {
        ...axis,
        size: 28,
        space: 64,
        grid: { show: false },
        values: (_, ticks) => ticks.map((x) => formatX(x)),
        ...(isByPoint && { splits: (plot) => evenlyAmong(plot, xs, formatX) }),
      },
      { ...axis, size: 56, values: (_, ticks) => ticks.map((y) => formatTick(y)) },
    ],
    series: [{}, ...series.map(line), ...banded.flatMap(() => [{ ...edge }, { ...edge }])],
    bands: banded.map(({ colour }, index) => ({
      series: [1, 2].map((offset) => series.length + 2 * index + offset),
      fill: `${colour}30`,
    })),
    hooks: { draw: marker ? [(plot) => drawMarker(plot, marker, ink())] : [] },
  };
  const data = [xs, ...series.map((each) => each.values), ...banded.flatMap((each) => [each.high, each.low])];
  return uPlot(options, data, node);
}

/** @param {Chart} chart */
export function Chart(chart) {
  const { title, xName, xs, series, formatX, formatY } = chart;
  const [node, plot] = [useRef(), useRef()];
  const [chosen, choose] = useState(null);
  const [isTableOpen, setTableOpen] = useState(false);
  const last = xs.length - 1;
  const index = Math.min(chosen ?? last, last);

  useLayoutEffect(() => {
    const drawn = (plot.current = draw(node.current, chart));
    const resizing = new ResizeObserver(([{ contentRect }]) =>
      drawn.setSize({ width: contentRect.width, height: HEIGHT }),
    );
    resizing.observe(node.current);
    return () => {
      resizing.disconnect();
      drawn.destroy();
    };
  }, [JSON.stringify(chart), formatX(xs[0])]);

  function point(event) {
    choose(plot.current.posToIdx(event.clientX - plot.current.over.getBoundingClientRect().left));
  }
  function press(event) {
    const steps = { ArrowLeft: -1, ArrowDown: -1, ArrowRight: 1, ArrowUp: 1, Home: -last, End: last };
    if (!(event.key in steps)) return;
    event.preventDefault();
    choose(Math.max(0, Math.min(last, index + steps[event.key])));
  }
  function valueAt({ values, low = null, high = null }, at) {
    if (values[at] === null) return "–";
    return formatY(values[at]) + (low ? ` (${formatY(low[at])} to ${formatY(high[at])})` : "");
  }

  const reading = `${formatX(xs[index])}: ${series.map((each) => `${each.name} ${valueAt(each, index)}`).join(", ")}`;
  const key = (each, position) => html`
    <span><i style=${{ background: colourOf(position) }} />${each.name}${chosen !== null && html` <b>${valueAt(each, index)}</b>`}</span>
  `;
  const left = chosen !== null && `${plot.current.over.offsetLeft + plot.current.valToPos(xs[index], "x")}px`;
  const rows = () => xs.map((x, at) => [formatX(x), ...series.map((each) => valueAt(each, at))]);
  return html`
    <figure class="card">
      <figcaption>${title}</figcaption>
      <div class="plot" role="slider" tabindex="0" aria-label=${title} aria-valuemin="0" aria-valuemax=${last}
        aria-valuenow=${index} aria-valuetext=${reading} onKeyDown=${press} onPointerDown=${point} onPointerMove=${point}
        onFocus=${() => choose((before) => before ?? last)} onBlur=${() => choose(null)}
        onPointerLeave=${(event) => event.pointerType === "mouse" && choose(null)}>
        <div ref=${node} />
        ${left && html`<div class="pointer" style=${{ left }} />`}
      </div>
      <p class="legend">${chosen !== null && html`<b>${formatX(xs[index])}</b>`}${series.map(key)}</p>
      <details onToggle=${(event) => setTableOpen(event.target.open)}>
        <summary>Show as a table</summary>
        ${isTableOpen && html`<${ScrollingTable} label=${title} headings=${[xName, ...series.map((each) => each.name)]} rows=${rows()} />`}
      </details>
    </figure>
  `;
}

export const Charts = ({ charts }) =>
  html`<div class="charts">${charts.map((chart) => html`<${Chart} key=${chart.title} ...${chart} />`)}</div>`;
