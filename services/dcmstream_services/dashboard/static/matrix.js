// The probability of every link: to the row, from the column.

import { areCrowded, gutter, nameChannels } from "./axes.js";
import * as draw from "./canvas.js";
import { byId, chance } from "./dom.js";

export function showMatrix({ graph: frame, pair, zone }, { pick }) {
  byId("matrix-kind").textContent = frame?.span ? "Standing link" : "Direct link";
  const canvas = byId("matrix");
  const { pen, width, height } = draw.surface(canvas);
  if (!frame) return draw.unpointable(canvas);
  const colours = draw.theme();
  const { channels, probability } = frame;
  const n = channels.length;
  const names = gutter(pen, frame, 0) + 10;
  const margin = areCrowded((Math.min(width, height) - names) / n) ? 62 : Math.min(Math.max(names, 62), 130);
  const side = Math.min(width, height) - margin - 2;
  const [left, top, step] = [(width - side + margin) / 2, margin, side / n];

  const image = new ImageData(n, n);
  const [blank, missing, strong] = [colours.card, colours.missing, colours.second].map(draw.rgba);
  probability.forEach((row, i) =>
    row.forEach((p, j) => {
      const colour = i === j ? blank : p === null ? missing : colours.ramp(p);
      image.data.set(colour, 4 * (i * n + j));
    }),
  );
  for (const [from, to] of frame.arrows) image.data.set(strong, 4 * (to * n + from));
  draw.stretch(pen, image, left, top, side, side);
  draw.line(pen, left, top, left + side, top + side, colours.line);
  for (const [from, to] of frame.poor) {
    const [x, y] = [left + from * step, top + to * step];
    draw.line(pen, x, y + step, x + step, y, probability[to][from] > 0.5 ? colours.card : colours.soft);
  }
  for (const at of [0, ...draw.boundaries(frame), n]) {
    draw.line(pen, left + at * step, top, left + at * step, top + side, colours.soft, 0.6);
    draw.line(pen, left, top + at * step, left + side, top + at * step, colours.soft, 0.6);
  }
  for (const turned of [false, true]) nameChannels(pen, frame, { x: left, y: top, step, most: margin - 10, turned, zone });
  const title = { align: "center", bold: true };
  draw.label(pen, "from", left + side / 2, 6, title);
  draw.label(pen, "to", left - margin + 5, top + side / 2, { ...title, angle: -Math.PI / 2 });

  const [a, b] = (pair ?? []).map((name) => channels.indexOf(name));
  if (a >= 0 && b >= 0) {
    Object.assign(pen, { strokeStyle: colours.ink, lineWidth: 2 });
    pen.strokeRect(left + a * step - 1, top + b * step - 1, step + 2, step + 2);
  }
  const find = (x, y) => {
    const [j, i] = [Math.floor((x - left) / step), Math.floor((y - top) / step)];
    if (i === j || !(i in channels && j in channels)) return null;
    const poor = frame.poor.some(([from, to]) => from === j && to === i) ? " (poor fit)" : "";
    const value = probability[i][j] === null ? "no result" : chance(probability[i][j]);
    return { ends: [channels[j], channels[i]], text: `${channels[j]} → ${channels[i]}: ${value}${poor}` };
  };
  draw.pointable(canvas, find, ({ ends }) => pick(...ends));
}
