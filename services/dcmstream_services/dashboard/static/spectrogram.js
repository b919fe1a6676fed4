// How one channel's power changes through an episode.

import * as axes from "./axes.js";
import * as draw from "./canvas.js";

const [TOP, RIGHT] = [30, 26];
const LIMIT = 30; // dB at either end of the colours
const TICKS = [4, 13, 30, 60, 100];

/** The axis goes as the square root of frequency, so that both theta and gamma have room. */
export function drawSpectrogram(canvas, power, episodes, labels, seek) {
  const { pen, width, height } = draw.surface(canvas);
  const { times, freqs, decibels } = power;
  const [left, down] = [axes.gutter(pen, { labels }), height - TOP - axes.TIME_AXIS];
  const scale = axes.timeScale(power, left, Math.max(width - left - RIGHT, 1));
  const [lowest, highest] = [1.5, freqs.at(-1)].map(Math.sqrt);
  const rowAt = (y) => Math.round(((highest + ((lowest - highest) * y) / down) ** 2 - freqs[0]) / (freqs[1] - freqs[0]));
  const image = new ImageData(times.length, down);
  for (let y = 0; y < down; y++) {
    decibels[rowAt(y + 0.5)].forEach((value, k) => {
      if (value !== null) image.data.set(draw.theme().change(0.5 + value / (2 * LIMIT)), 4 * (y * times.length + k));
    });
  }
  const hop = (times[1] ?? times[0] + 1) - times[0];
  const [from, to] = [scale.px(times[0] - hop / 2), scale.px(times.at(-1) + hop / 2)];
  axes.shade(pen, left, left + scale.width, TOP, down, draw.theme().missing, 0.5);
  draw.stretch(pen, image, from, TOP, to - from, down);
  for (const freq of TICKS.filter((each) => each <= freqs.at(-1))) {
    const y = TOP + (down * (Math.sqrt(freq) - highest)) / (lowest - highest);
    draw.line(pen, left - 4, y, left, y, draw.theme().soft);
    draw.label(pen, `${freq} Hz`, left - 6, y, { align: "right", size: 10 });
  }
  axes.drawMarkers(pen, [...axes.onsetMarkers(episodes, power), ...power.markers], scale, TOP, TOP + down);
  axes.drawTimeAxis(pen, scale, TOP + down, power.clock);
  const find = (x, y) => {
    const [time, row] = [scale.time(x), rowAt(y - TOP)];
    const value = decibels[row]?.[Math.round((time - times[0]) / hop)] ?? null;
    return value === null ? null : { time, text: `${axes.timeTip(time, power.clock)}\n${freqs[row].toFixed(0)} Hz: ${value} dB` };
  };
  draw.pointable(canvas, find, ({ time }) => seek(time));
}
