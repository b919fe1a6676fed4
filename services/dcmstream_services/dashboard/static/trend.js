// Every channel's drive over time, with markers, episodes, gaps and what the reader has chosen.

import * as axes from "./axes.js";
import * as draw from "./canvas.js";
import { byId } from "./dom.js";
import { driveScale } from "./network.js";
import { dateText } from "./time.js";

const [RIGHT, TOP, EPOCHS] = [26, 30, 16];
const MOST_LED = 6;

function raster(trend, { px, left, width }, top) {
  const colours = draw.theme();
  const missing = draw.rgba(colours.missing);
  const image = new ImageData(width, trend.channels.length);
  const pixels = new Uint32Array(image.data.buffer);
  trend.drive.forEach((row, r) => {
    const first = Math.max(Math.floor(px(trend.t_start[r]) - left), 0);
    const last = Math.min(Math.ceil(px(trend.t_end[r]) - left), width);
    if (first >= last) return;
    row.forEach((drive, k) => {
      const at = k * width + first;
      image.data.set(drive === null ? missing : colours.ramp(drive / top), 4 * at);
      pixels.fill(pixels[at], at, k * width + last);
    });
  });
  return image;
}

/** Where rows are too thin to be named, the strongest are named at the end of a line from their row. */
function nameStrongest(pen, trend, x, step, most, zone) {
  const total = (k) => trend.drive.reduce((sum, row, r) => sum + row[k] * trend.n_windows[r], 0);
  const totals = trend.channels.map((_, k) => total(k));
  const rows = [...totals.keys()].filter((k) => totals[k] > 0).sort((i, j) => totals[j] - totals[i]).slice(0, MOST_LED);
  let y = -Infinity;
  rows.toSorted((i, j) => i - j).forEach((k, place) => {
    const own = TOP + (k + 0.5) * step;
    y = Math.min(Math.max(own, y + 12), TOP + step * totals.length - 12 * (rows.length - place - 1));
    const colour = zone.has(trend.channels[k]) ? draw.theme().third : draw.theme().ink;
    draw.line(pen, x, own, x + 5, own, colour);
    draw.line(pen, x + 5, own, x + 14, y, colour);
    draw.label(pen, trend.labels[k], x + 16, y, { colour, size: 11, bold: k === rows[0], most: most - 17 });
  });
  return rows.map((k) => trend.labels[k]);
}

function drawEpochs(pen, epochs, { within }, y) {
  for (const [name, span] of Object.entries(epochs)) {
    const [x0, x1] = span.map(within);
    axes.shade(pen, x0, x1, y, EPOCHS - 3, name === "baseline" ? draw.theme().soft : draw.theme().third, 0.3);
    if (x1 - x0 > 30) draw.label(pen, name, x0 + 3, y + 7, { size: 11, colour: draw.theme().ink, most: x1 - x0 - 6 });
  }
}

function describe(trend, unexamined, time, k, reach) {
  const row = trend.t_start.findLastIndex((start, r) => start <= time && time < trend.t_end[r]);
  const drive = trend.drive[row]?.[k];
  const holes = trend.holes.filter((hole) => hole.t_start - reach <= time && time <= hole.t_end + reach);
  const near = trend.markers.filter((marker) => Math.abs(marker.time - time) < reach);
  return [
    ...(k in trend.channels ? [`${trend.channels[k]}: ${drive?.toFixed(5) ?? "no result"}`] : []),
    ...holes.slice(0, 3).map((hole) => `${hole.kind}: ${hole.reason}`),
    ...unexamined.filter(([from, to]) => from <= time && time <= to).map(([, , why]) => `not examined: ${why}`),
    ...near.toSorted((a, b) => b.rare - a.rare).slice(0, 5).map((marker) => marker.label),
  ];
}

export function showTrend({ state, trend, frame, range, page, episodes, epochs, selection, zone }, act) {
  const canvas = byId("trend");
  const n = trend?.channels.length ?? 0;
  const height = Math.max(Math.min(16 * n, n <= 32 ? 320 : 240), 2 * n, 30);
  canvas.style.height = `${TOP + height + axes.TIME_AXIS + EPOCHS * (Object.keys(epochs).length > 0)}px`;
  const { pen, width } = draw.surface(canvas);
  if (!trend || !range) return draw.unpointable(canvas);
  const [colours, { start, stop }, { clock }] = [draw.theme(), range, trend];
  const [left, bottom, step] = [axes.gutter(pen, trend), TOP + height, height / n];
  const right = axes.areCrowded(step) ? axes.gutter(pen, trend, 0) + 12 : RIGHT;
  const scale = axes.timeScale(range, left, Math.max(width - left - right, 1));
  const { within } = scale;

  // A row at either end may average only a few windows, and is then too noisy to set the scale.
  const usual = trend.n_windows.toSorted((a, b) => a - b)[trend.n_windows.length >> 1];
  const top = driveScale(trend.drive.filter((_, r) => 2 * trend.n_windows[r] >= usual));
  if (n) draw.stretch(pen, raster(trend, scale, top), left, TOP, scale.width, height);
  for (const hole of trend.holes) {
    const [x0, x1] = [within(hole.t_start), within(hole.t_end)];
    if (x1 - x0 >= 1) axes.hatch(pen, x0, x1, TOP, height); // a narrower one must not hide its neighbours
    draw.line(pen, x0 - 1, bottom - 2, x1 + 1, bottom - 2, colours.ink, 4);
  }
  for (const [from, to] of state.status?.unexamined ?? []) {
    if (from < stop && start < to) draw.line(pen, within(from) - 1, TOP - 3, within(to) + 1, TOP - 3, colours.warn, 5);
  }
  for (const y of [TOP, ...draw.boundaries(trend).map((at) => TOP + at * step), bottom]) {
    draw.line(pen, left, y, left + scale.width, y, colours.soft, 0.5);
  }
  axes.nameChannels(pen, trend, { x: left, y: TOP, step, most: left, zone });
  const led = axes.areCrowded(step) ? nameStrongest(pen, trend, left + scale.width, step, right, zone) : [];
  canvas.ariaLabel = `Each channel's drive over time${led.length ? `. Strongest: ${led.join(", ")}` : ""}`;
  if (n) draw.line(pen, within(page[0]) - 1, bottom + 3, within(page[1]) + 1, bottom + 3, colours.first, 5);
  axes.drawTimeAxis(pen, scale, bottom, clock);
  drawEpochs(pen, epochs, scale, bottom + axes.TIME_AXIS);
  const thin = trend.drive.length > scale.width / 5; // a marker's line would hide what it marks
  axes.drawMarkers(pen, [...axes.onsetMarkers(episodes, range), ...trend.markers], scale, TOP, thin ? TOP : bottom);
  if (selection) axes.shade(pen, ...selection.map(within), TOP, height, colours.third, 0.25);
  if (frame) {
    Object.assign(pen, { strokeStyle: colours.ink, lineWidth: 2 });
    pen.strokeRect(within(frame.t_start), TOP, within(frame.t_end) - within(frame.t_start), height);
  }
  byId("trend-title").textContent = n || !frame ? `Drive over time${trend.sampled ? ", from an even sample of the windows" : ""}` : "Markers over time";
  byId("drive-top").textContent = top.toPrecision(2);
  byId("time-caption").textContent = clock
    ? `Clock time (${clock.zone}), from ${dateText(start, clock)}`
    : "Time from the start of the recording";

  const find = (x, y) => {
    const time = scale.time(x);
    if (time < start || time >= Math.min(stop, state.t_end)) return null;
    const lines = describe(trend, state.status?.unexamined ?? [], time, Math.floor((y - TOP) / step), scale.time(left + 4) - start);
    return { time, text: [axes.timeTip(time, clock), ...lines].join("\n") };
  };
  draw.pointable(canvas, find, ({ time }) => act.seek(time), (from, to) => act.select(scale.time(from), scale.time(to)));
}
