// A small line chart, with optional bands.

import { label, line, surface, theme } from "./canvas.js";
import { element, figure } from "./dom.js";

const MARGIN = { left: 44, right: 24, top: 6, bottom: 20 };

function extent(values) {
  const known = values.filter(Number.isFinite);
  const low = known.reduce((a, b) => Math.min(a, b), known[0] ?? 0);
  const high = known.reduce((a, b) => Math.max(a, b), known[0] ?? 1);
  const room = 0.05 * (high - low) || 0.05 * Math.abs(high) || 1;
  return [low - room, high + room];
}

export function roundTicks(low, high, most, text = figure) {
  const least = (high - low) / most;
  const unit = 10 ** Math.floor(Math.log10(least));
  const step = unit * [1, 2, 5, 10].find((factor) => factor * unit >= least);
  const first = Math.ceil(low / step);
  const values = Array.from({ length: Math.floor(high / step) - first + 1 }, (_, k) => first + k);
  return values.map((k) => [k * step, text(k * step)]);
}

/** Split a series into runs of indices that have a value. */
function runs(values) {
  const found = [[]];
  values.forEach((value, k) => (Number.isFinite(value) ? found.at(-1).push(k) : found.push([])));
  return found.filter((run) => run.length);
}

function drawSeries(pen, px, py, { x, y, low, high, colour, dashed, wraps, width = 1.5 }) {
  Object.assign(pen, { strokeStyle: colour, fillStyle: colour, lineWidth: width });
  pen.setLineDash(dashed ? [5, 3] : []);
  for (const run of runs(y)) {
    if (low) {
      pen.beginPath();
      for (const k of run) pen.lineTo(px(x[k]), py(low[k]));
      for (const k of run.toReversed()) pen.lineTo(px(x[k]), py(high[k]));
      pen.globalAlpha = 0.2;
      pen.fill();
      pen.globalAlpha = 1;
    }
    pen.beginPath();
    for (const k of run) {
      if (wraps && Math.abs(y[k] - y[k - 1]) > 180) pen.moveTo(px(x[k]), py(y[k]));
      else pen.lineTo(px(x[k]), py(y[k]));
    }
    pen.stroke();
  }
  pen.setLineDash([]);
}

/** Options: `xRange`, `yRange`, `xTicks(low, high, most)`, `xUnit`, and `rules` across the x axis. */
function drawChart(canvas, { series, xRange, yRange, xTicks = roundTicks, xUnit, rules = [] }) {
  const { pen, width, height } = surface(canvas);
  const [x0, x1] = xRange;
  const [y0, y1] = yRange ?? extent(series.flatMap((s) => [s.y, s.low ?? [], s.high ?? []].flat()));
  const [left, right, top] = [MARGIN.left, width - MARGIN.right, MARGIN.top];
  const bottom = height - MARGIN.bottom;
  const px = (x) => left + ((x - x0) / (x1 - x0)) * (right - left);
  const py = (y) => bottom - ((y - y0) / (y1 - y0)) * (bottom - top);
  for (const [y, text] of roundTicks(y0, y1, 5)) {
    line(pen, left, py(y), right, py(y), theme().line);
    label(pen, text, left - 5, py(y), { align: "right", size: 11 });
  }
  for (const [x, text] of xTicks(x0, x1, Math.max((right - left) / 50, 2))) {
    line(pen, px(x), bottom, px(x), bottom + 4, theme().soft);
    label(pen, text, px(x), bottom + 12, { align: "center", size: 11 });
  }
  if (xUnit) label(pen, xUnit, 0, bottom + 12, { size: 11 });
  pen.beginPath();
  pen.rect(left, top, right - left, bottom - top);
  pen.clip();
  for (const x of rules) line(pen, px(x), top, px(x), bottom, theme().soft, 0.5);
  for (const one of series) drawSeries(pen, px, py, one);
}

/** Fill a container with one titled chart for each specification. */
export function drawCharts(container, charts) {
  const canvases = charts.map(() => element("canvas"));
  const titled = charts.map(({ title }, k) => element("div", "", element("h3", "", title), canvases[k]));
  container.replaceChildren(...titled);
  charts.forEach((chart, k) => drawChart(canvases[k], chart));
}
