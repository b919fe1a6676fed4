// Traces in lanes, negative up, with onsets, recruitment and artefacts marked on them.

import * as axes from "./axes.js";
import * as draw from "./canvas.js";
import { figure } from "./dom.js";
import { secondsText } from "./time.js";

const [TOP, RIGHT] = [30, 26];
const ABSENT = -32768;
const [REACH, BAD_REACH] = [3, 0.5]; // lanes from its own, beyond which a trace, or a bad one, is cut off

const unpacked = new WeakMap();

function bytesOf(base64) {
  if (Uint8Array.fromBase64) return Uint8Array.fromBase64(base64);
  const text = atob(base64);
  const bytes = new Uint8Array(text.length);
  for (let k = 0; k < text.length; k++) bytes[k] = text.charCodeAt(k);
  return bytes;
}

/** Return each channel's counts. */
function rowsOf(page) {
  if (!unpacked.has(page)) {
    const counts = new Int16Array(bytesOf(page.samples).buffer);
    const n = counts.length / page.channels.length;
    unpacked.set(page, page.channels.map((_, k) => counts.subarray(k * n, (k + 1) * n)));
  }
  return unpacked.get(page);
}

/**
 * Ink one trace into an image, column by column, from the least to the most that it reaches there.
 * No spike falls between pixels, and it is many times faster than stroking a path of every sample.
 */
function ink(pixels, width, height, counts, { first, apart, middle, scale, limit, colour, half }) {
  const fill = (column, low, high) => {
    if (column < 0 || column >= width || low > high) return;
    const from = Math.max(low - half, 0);
    const to = Math.min(high + half, height);
    const weight = high - low > 2 ? 215 : 255;
    for (let y = from | 0; y < to; y++) {
      const alpha = (weight * (Math.min(to, y + 1) - Math.max(from, y))) | 0;
      const at = y * width + column;
      if (alpha > pixels[at] >>> 24) pixels[at] = (alpha << 24) | colour;
    }
  };
  let column = 0;
  let low = Infinity;
  let high = -Infinity;
  let last = NaN;
  for (let k = 0; k < counts.length; k++) {
    const x = first + k * apart;
    const y = counts[k] === ABSENT ? NaN : middle + Math.min(Math.max(scale * counts[k], -limit), limit);
    for (; column + 1 <= x; column++) {
      const edge = y + ((last - y) * (x - column - 1)) / apart;
      fill(column, edge < low ? edge : low, edge > high ? edge : high);
      low = Number.isNaN(edge) ? Infinity : edge;
      high = Number.isNaN(edge) ? -Infinity : edge;
    }
    if (y < low) low = y;
    if (y > high) high = y;
    last = y;
  }
  fill(column, low, high);
}

/** Return a channel's counts, cut to `most` while it was bad, so that it cannot hide its neighbours. */
function confined(page, k, most) {
  const flags = page.flags.filter(({ lasting, channels }) => lasting && channels.includes(page.channels[k]));
  const counts = flags.length ? rowsOf(page)[k].slice() : rowsOf(page)[k];
  for (const { t_start, t_end } of flags) {
    const part = counts.subarray(...[t_start, t_end].map((time) => Math.max(Math.round((time - page.t_start) * page.sfreq), 0)));
    part.forEach((count, t) => (part[t] = count === ABSENT ? count : Math.min(Math.max(count, -most), most)));
  }
  return counts;
}

const sheets = new WeakMap();

/** Return the inked traces, which are kept while only the marks on them change. */
function sheet(canvas, page, order, width, height, spacing) {
  const key = JSON.stringify([order, width, height, spacing, devicePixelRatio, draw.theme().ink]);
  const known = sheets.get(canvas);
  if (known?.page === page && known.key === key) return known.cells;
  const [across, down] = [width, height].map((size) => Math.max(Math.round(size * devicePixelRatio), 1));
  const image = new ImageData(across, down);
  const [pixels, lane, rate] = [new Uint32Array(image.data.buffer), down / (order.length + 1), across / (page.stop - page.start)];
  const shades = [draw.theme().ink, draw.theme().trace].map(draw.rgba).map(([r, g, b]) => r | (g << 8) | (b << 16));
  order.forEach((k, place) => {
    const scale = (page.step[k] * lane) / spacing;
    ink(pixels, across, down, confined(page, k, (BAD_REACH * lane) / scale), {
      first: (page.t_start - page.start) * rate,
      apart: rate / page.sfreq,
      middle: (place + 1) * lane,
      scale,
      limit: REACH * lane,
      colour: shades[place % 2],
      half: 0.45 * devicePixelRatio,
    });
  });
  const cells = new OffscreenCanvas(across, down);
  cells.getContext("2d").putImageData(image, 0, 0);
  sheets.set(canvas, { page, key, cells });
  return cells;
}

function drawJoining(pen, x, y, lane) {
  const size = Math.min(Math.max(lane / 2, 5), 8);
  Object.assign(pen, { fillStyle: draw.theme().onset, strokeStyle: draw.theme().card, lineWidth: 1 });
  pen.beginPath();
  for (const [dx, dy] of [[0, 0], [-1.3, -0.9], [-1.3, 0.9]]) pen.lineTo(x + dx * size, y + dy * size);
  pen.closePath();
  pen.stroke();
  pen.fill();
}

/** A bar of a round number of lanes, and so of the unit. */
function drawScale(pen, x, bottom, lane, spacing, unit) {
  const lanes = [1, 2, 5].find((n) => n * lane >= 20) ?? 5;
  draw.line(pen, x, bottom, x, bottom - lanes * lane, draw.theme().ink, 2);
  const text = `${figure(lanes * spacing)} ${unit}`;
  draw.label(pen, text, x + 10, bottom, { angle: -Math.PI / 2, size: 11, colour: draw.theme().ink });
}

/**
 * Draw the rows `order` of a page at `lane` px and `spacing` µV each. `joined` holds [name, time].
 * Returns where the traces lie, and what lies at a point.
 */
export function drawTraces(canvas, page, { order, lane, spacing, episodes, joined, zone, ruled }) {
  const height = lane * (order.length + 1);
  canvas.style.height = `${TOP + height + axes.TIME_AXIS}px`;
  const { pen, width } = draw.surface(canvas);
  const colours = draw.theme();
  const shown = { channels: order.map((k) => page.channels[k]), labels: order.map((k) => page.labels[k]) };
  const left = axes.gutter(pen, page);
  const scale = axes.timeScale(page, left, Math.max(width - left - RIGHT, 1));
  const [bottom, places] = [TOP + height, new Map(shown.channels.map((name, place) => [name, place]))];
  const middle = (name) => TOP + (places.get(name) + 1) * lane;

  for (const { t_start, t_end, channels } of page.flags) {
    const [x0, x1] = [scale.within(t_start), scale.within(t_end)];
    for (const name of t_end > page.start && t_start < page.stop ? channels : []) {
      if (places.has(name)) axes.shade(pen, x0 - 1, x1 + 1, middle(name) - lane / 2, lane, colours.warn, 0.55);
    }
  }
  for (const hole of page.holes) axes.hatch(pen, scale.within(hole.t_start) - 1, scale.within(hole.t_end) + 1, TOP, height);
  for (let second = Math.ceil(page.start); second <= page.stop; second++) {
    const x = Math.round(scale.px(second)) + 0.5;
    draw.line(pen, x, TOP, x, bottom, colours.line);
  }
  for (const at of ruled ? draw.boundaries(page) : []) {
    draw.line(pen, 4, TOP + (at + 0.5) * lane, left + scale.width, TOP + (at + 0.5) * lane, colours.soft, 0.5);
  }
  pen.drawImage(sheet(canvas, page, order, scale.width, height, spacing), left, TOP, scale.width, height);
  const markers = [...axes.onsetMarkers(episodes, page), ...page.markers];
  axes.drawMarkers(pen, markers, scale, TOP, bottom);
  const marks = joined.filter(([name, time]) => places.has(name) && page.start <= time && time <= page.stop);
  for (const [name, time] of marks) drawJoining(pen, scale.px(time), middle(name), lane);
  axes.nameChannels(pen, shown, { x: left, y: TOP + lane / 2, step: lane, most: left, zone });
  axes.drawTimeAxis(pen, scale, bottom, page.clock);
  for (let y = bottom; y > TOP + 70; y -= 500) drawScale(pen, left + scale.width + 6, y, lane, spacing, page.unit);

  const find = (x, y) => {
    const [time, place] = [scale.time(x), Math.round((y - TOP) / lane) - 1];
    if (time < page.start || time > page.stop) return null;
    const [k, name, reach] = [order[place], shown.channels[place], scale.time(left + 5) - page.start];
    const count = rowsOf(page)[k]?.[Math.round((time - page.t_start) * page.sfreq)] ?? ABSENT;
    const covers = (span) => span.t_start - reach <= time && time <= span.t_end + reach;
    const lines = [
      axes.timeTip(time, page.clock),
      ...(name ? [`${name}: ${count === ABSENT ? "no samples" : `${figure(count * page.step[k])} ${page.unit}`}`] : []),
      ...marks.filter(([other]) => other === name).map(([, when]) => `joined at ${secondsText(when)}`),
      ...page.flags.filter((flag) => covers(flag) && flag.channels.includes(name)).map((flag) => flag.text),
      ...page.holes.filter(covers).map((hole) => `${hole.kind}: ${hole.reason}`),
      ...markers.filter((marker) => Math.abs(marker.time - time) < reach).map((marker) => marker.label),
    ];
    return { time, name, text: [...new Set(lines)].join("\n") };
  };
  return { scale, find, top: TOP, height };
}

export function drawAbsence(canvas, text) {
  canvas.style.height = `${Math.max(canvas.clientHeight, 80)}px`;
  const { pen, width } = draw.surface(canvas);
  draw.label(pen, text, width / 2, 40, { align: "center", size: 14, most: width });
  canvas.ariaLabel = text;
  draw.unpointable(canvas);
}
