// A worker that inks a page's traces into an image, which would hold up the page for several frames.

import { ABSENT, rowsOf } from "./samples.js";

const [REACH, BAD_REACH] = [3, 0.5]; // lanes from its own, beyond which a trace, or a bad one, is cut off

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

onmessage = async ({ data: { page, order, across, down, spacing, shades, half } }) => {
  const image = new ImageData(across, down);
  const pixels = new Uint32Array(image.data.buffer);
  const lane = down / (order.length + 1);
  const rate = across / (page.stop - page.start);
  order.forEach((k, place) => {
    const scale = (page.step[k] * lane) / spacing;
    ink(pixels, across, down, confined(page, k, (BAD_REACH * lane) / scale), {
      first: (page.t_start - page.start) * rate,
      apart: rate / page.sfreq,
      middle: (place + 1) * lane,
      scale,
      limit: REACH * lane,
      colour: shades[place % 2],
      half,
    });
  });
  const cells = await createImageBitmap(image).catch(() => null); // if it is larger than the browser allows
  postMessage(cells, cells ? [cells] : []);
};
