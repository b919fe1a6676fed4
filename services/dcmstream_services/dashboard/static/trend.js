// Every channel's drive over time, with markers, gaps and the chosen window.

import * as draw from "./canvas.js";
import { byId } from "./dom.js";
import { driveScale } from "./network.js";
import { dateText, timeText, timeTicks } from "./time.js";

const [LEFT, RIGHT, TOP, BOTTOM] = [70, 26, 30, 22];

function raster(trend, px, width, top) {
  const colours = draw.theme();
  const missing = draw.rgba(colours.missing);
  const image = new ImageData(width, trend.channels.length);
  const pixels = new Uint32Array(image.data.buffer);
  trend.drive.forEach((row, r) => {
    const first = Math.max(Math.floor(px(trend.t_start[r]) - LEFT), 0);
    const last = Math.min(Math.ceil(px(trend.t_end[r]) - LEFT), width);
    if (first >= last) return;
    row.forEach((drive, k) => {
      const at = k * width + first;
      image.data.set(drive === null ? missing : colours.ramp(drive / top), 4 * at);
      pixels.fill(pixels[at], at, k * width + last);
    });
  });
  return image;
}

function hatch(pen, x0, x1, height) {
  pen.save();
  pen.beginPath();
  pen.rect(x0, TOP, x1 - x0, height);
  pen.clip();
  pen.clearRect(x0, TOP, x1 - x0, height);
  for (let x = x0 - height; x < x1; x += 7) {
    draw.line(pen, x, TOP + height, x + height, TOP, draw.theme().soft, 0.8);
  }
  pen.restore();
}

/** Labels take the first of two lines with room, rare ones first. The rest are left to the pointer. */
function drawMarkers(pen, markers, px, width, bottom) {
  const lines = [[], []];
  const colour = draw.theme().second;
  pen.font = "11px system-ui, sans-serif";
  for (const { time, duration, label } of markers.toSorted((a, b) => b.rare - a.rare)) {
    const x = Math.max(px(time), LEFT);
    const end = x + 8 + Math.min(160, pen.measureText(label).width);
    const row = lines.findIndex((line) => line.every(([left, right]) => end <= left || right <= x));
    draw.line(pen, x, row < 0 ? TOP - 3 : 1 + 14 * row, x, bottom, colour, 1.5);
    if (duration) draw.line(pen, x, TOP, Math.min(px(time + duration), width - RIGHT), TOP, colour, 4);
    if (row < 0) continue;
    const style = { colour: draw.theme().ink, size: 11, most: Math.min(160, width - x - 4) };
    draw.label(pen, label, x + 3, 7 + 14 * row, style);
    lines[row].push([x, end]);
  }
}

function describe(trend, time, k, reach) {
  const row = trend.t_start.findLastIndex((start, r) => start <= time && time < trend.t_end[r]);
  const drive = trend.drive[row]?.[k];
  const holes = trend.holes.filter((hole) => hole.t_start - reach <= time && time <= hole.t_end + reach);
  const near = trend.markers.filter((marker) => Math.abs(marker.time - time) < reach);
  return [
    ...(k in trend.channels ? [`${trend.channels[k]}: ${drive?.toFixed(3) ?? "no result"}`] : []),
    ...holes.slice(0, 3).map((hole) => `${hole.kind}: ${hole.reason}`),
    ...near.toSorted((a, b) => b.rare - a.rare).slice(0, 5).map((marker) => marker.label),
  ];
}

export function showTrend({ state, trend, frame, range }, seek) {
  const canvas = byId("trend");
  const n = trend?.channels.length ?? 0;
  const height = Math.max(Math.min(18 * n, 400), 3 * n, 30);
  canvas.style.height = `${TOP + height + BOTTOM}px`;
  const { pen, width } = draw.surface(canvas);
  if (!trend || !range) return draw.unpointable(canvas);
  const [colours, { start, stop }, { clock }] = [draw.theme(), range, trend];
  const [inner, bottom, step] = [Math.max(width - LEFT - RIGHT, 1), TOP + height, height / n];
  const px = (time) => LEFT + ((time - start) / (stop - start)) * inner;
  const within = (time) => Math.min(Math.max(px(time), LEFT), LEFT + inner);

  // A row at either end may average only a few windows, and is then too noisy to set the scale.
  const usual = trend.n_windows.toSorted((a, b) => a - b)[trend.n_windows.length >> 1];
  const top = driveScale(trend.drive.filter((_, r) => 2 * trend.n_windows[r] >= usual).map(driveScale));
  if (n) draw.stretch(pen, raster(trend, px, inner, top), LEFT, TOP, inner, height);
  for (const hole of trend.holes) {
    const [x0, x1] = [within(hole.t_start), within(hole.t_end)];
    if (x1 - x0 >= 1) hatch(pen, x0, x1, height); // a narrower one must not hide its neighbours
    draw.line(pen, x0 - 1, bottom + 2, x1 + 1, bottom + 2, colours.ink, 4);
  }
  for (const y of [TOP, ...draw.boundaries(trend).map((at) => TOP + at * step), bottom]) {
    draw.line(pen, LEFT, y, LEFT + inner, y, colours.soft, 0.5);
  }
  const style = { align: "right", colour: colours.ink, size: step < 13 ? 10 : 12 };
  for (const { text, at } of draw.axisLabels(trend, step)) {
    draw.label(pen, text, LEFT - 6, TOP + at * step, { ...style, most: LEFT - 8 });
  }
  for (const [time, text] of timeTicks(start, stop, inner / 85, clock)) {
    draw.line(pen, px(time), bottom, px(time), bottom + 5, colours.soft);
    draw.label(pen, text, px(time), bottom + 14, { align: "center", size: 11 });
  }
  const thin = trend.drive.length > inner / 5; // a marker's line would hide what it marks
  drawMarkers(pen, trend.markers, px, width, thin ? TOP : bottom);
  if (frame) {
    Object.assign(pen, { strokeStyle: colours.ink, lineWidth: 2 });
    pen.strokeRect(within(frame.t_start), TOP, within(frame.t_end) - within(frame.t_start), height);
  }
  byId("trend-title").textContent = n || !frame ? "Drive over time" : "Markers over time";
  byId("drive-top").textContent = top.toFixed(2);
  byId("time-caption").textContent = clock
    ? `Clock time (${clock.zone}), from ${dateText(start, clock)}`
    : "Time from the start of the recording";

  const find = (x, y) => {
    const time = start + ((x - LEFT) / inner) * (stop - start);
    if (time < start || time >= Math.min(stop, state.t_end)) return null;
    const lines = describe(trend, time, Math.floor((y - TOP) / step), (4 * (stop - start)) / inner);
    return { time, text: [timeText(time, clock), ...lines].join("\n") };
  };
  draw.pointable(canvas, find, ({ time }) => seek(time));
}
