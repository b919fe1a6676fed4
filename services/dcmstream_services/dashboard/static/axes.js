// Axes of channels and of time, and what is marked along time.

import { boundaries, label, line, theme, widthOf } from "./canvas.js";
import { secondsText, timeText, timeTicks } from "./time.js";

export const TIME_AXIS = 34; // px
const ROOM = 9.5; // px that a name needs across its line

/** The width of a margin that holds every name whole, except a freak that is many times the usual. */
export function gutter(pen, { labels }, least = 70) {
  const widths = labels.map((text) => widthOf(pen, text, 11)).sort((a, b) => a - b);
  const widest = widths.findLast((width) => width <= Math.max(5 * widths[widths.length >> 1], 120)) ?? 0;
  return Math.ceil(Math.min(Math.max(least, widest + 16), 220));
}

export const areCrowded = (step) => step < ROOM;

/**
 * Name the channels along the left edge of a box, or turned along its top, at `step` px each.
 * Without room for all, one name would seem to belong to its neighbours' rows. So each electrode
 * gets a bracket instead, and a contact's number is given only with a tick that points at its row.
 */
export function nameChannels(pen, frame, { x, y, step, most, turned, zone }) {
  const { ink, soft, third } = theme();
  pen.save();
  pen.translate(x, y);
  if (turned) pen.transform(0, 1, 1, 0, 0, 0);
  const write = (text, across, along, style) => {
    pen.save();
    pen.translate(across, along);
    if (turned) pen.scale(-1, 1);
    label(pen, text, 0, 0, { align: turned ? "left" : "right", ...style });
    pen.restore();
  };
  const marked = frame.channels.map((name) => zone?.has(name));
  marked.forEach((is, k) => is && line(pen, -2, k * step, -2, (k + 1) * step, third, 3));
  if (!areCrowded(step)) {
    const size = step < 12 ? 9.5 : step < 16 ? 11 : 12;
    frame.labels.forEach((text, k) => {
      write(text, -6, (k + 0.5) * step, { size, most: most - 8, colour: marked[k] ? third : ink, bold: marked[k] });
    });
    return pen.restore();
  }
  const firsts = [0, ...boundaries(frame)];
  frame.electrodes.forEach(([name, size], e) => {
    const [from, to] = [firsts[e] * step, (firsts[e] + size) * step];
    if (to - from < ROOM) return;
    const numbered = to - from > 7 * ROOM && !name.includes(" ");
    const bracket = numbered ? -27 : -8;
    line(pen, bracket, from + 1, bracket, to - 1, soft);
    for (const end of [from + 1, to - 1]) line(pen, bracket, end, bracket + 3, end, soft);
    write(name, bracket - 3, (from + to) / 2, { colour: ink, bold: true, size: 11, most: most + bracket - 4 });
    const apart = 2 ** Math.ceil(Math.log2((2 * ROOM) / step));
    for (let k = apart - 1; numbered && k < size - apart / 4; k += apart) {
      const at = from + (k + 0.5) * step;
      line(pen, -6, at, 0, at, ink);
      write(frame.labels[firsts[e] + k].slice(name.length).match(/\d+/)?.[0] ?? "", -8, at, { size: 9 });
    }
  });
  pen.restore();
}

/** Maps between seconds and pixels across a box. */
export function timeScale({ start, stop }, left, width) {
  const px = (time) => left + ((time - start) / (stop - start)) * width;
  const within = (time) => Math.min(Math.max(px(time), left), left + width);
  return { start, stop, left, width, px, within, time: (x) => start + ((x - left) / width) * (stop - start) };
}

/** Give each tick in seconds, as the flags of a command take it, and beneath that by the clock. */
export function drawTimeAxis(pen, { start, stop, width, px }, y, clock) {
  for (const [time, text] of timeTicks(start, stop, width / 75, clock)) {
    line(pen, px(time), y, px(time), y + 5, theme().soft);
    label(pen, secondsText(time), px(time), y + 13, { align: "center", size: 11, colour: theme().ink });
    if (clock || stop > 120) label(pen, text, px(time), y + 26, { align: "center", size: 11 });
  }
}

export const timeTip = (time, clock) => secondsText(time) + (clock ? ` (${timeText(time, clock)})` : "");

export function shade(pen, x0, x1, top, height, colour, alpha) {
  Object.assign(pen, { fillStyle: colour, globalAlpha: alpha });
  pen.fillRect(x0, top, x1 - x0, height);
  pen.globalAlpha = 1;
}

export function hatch(pen, x0, x1, top, height) {
  pen.save();
  pen.beginPath();
  pen.rect(x0, top, x1 - x0, height);
  pen.clip();
  pen.clearRect(x0, top, x1 - x0, height);
  for (let x = x0 - height; x < x1; x += 7) line(pen, x, top + height, x + height, top, theme().soft, 0.8);
  pen.restore();
}

/** Episodes as markers, which take the first choice of room for a label. */
export const onsetMarkers = (episodes, { start, stop }) =>
  episodes
    .map(({ episode, t_onset, t_end, t_latest, review }) => ({
      time: t_onset,
      duration: (t_end ?? t_latest) - t_onset,
      label: `episode ${episode}${review ? ` (${review})` : ""}`,
      rare: 2,
    }))
    .filter(({ time, duration }) => time <= stop && time + duration >= start);

/** Labels take the first of two lines with room, rare ones first. The rest are left to the pointer. */
export function drawMarkers(pen, markers, { px, within, left, width, start }, top, bottom) {
  const lines = [[], []];
  for (const { time, duration, label: text, rare } of markers.toSorted((a, b) => b.rare - a.rare)) {
    const isOnset = rare === 2;
    const [x, colour] = [Math.max(px(time), left), isOnset ? theme().onset : theme().second];
    const shown = time < start ? `◂ ${text}` : text;
    const reach = Math.min(160, widthOf(pen, shown, 11, isOnset)) + 6;
    const [from, to] = x + reach > left + width + 20 ? [x - reach, x + 2] : [x - 2, x + reach];
    const row = lines.findIndex((taken) => taken.every(([a, b]) => to <= a || b <= from));
    if (time >= start) line(pen, x, row < 0 ? top - 3 : top - 29 + 14 * row, x, bottom, colour, isOnset ? 2 : 1.2);
    if (duration) line(pen, x, top - 2, within(time + duration), top - 2, colour, 3);
    if (row < 0) continue;
    const style = { colour: isOnset ? colour : theme().ink, bold: isOnset, size: 11, most: 160, halo: true };
    label(pen, shown, from + (from < x - 2 ? 2 : 5), top - 23 + 14 * row, style);
    lines[row].push([from, to]);
  }
}
