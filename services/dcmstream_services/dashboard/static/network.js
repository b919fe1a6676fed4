// Channels round a circle, electrode by electrode, with an arrow for each strong link.

import { label, pointable, surface, theme, unpointable } from "./canvas.js";
import { byId, chance, count } from "./dom.js";

const LEAST_DRIVE = 0.02; // the top of every scale of drive is at least this, so noise stays small

export const driveScale = (values) => values.reduce((a, b) => Math.max(a, b ?? 0), LEAST_DRIVE);

function place(frame, width, height) {
  const spaces = frame.electrodes.length > 1 ? frame.electrodes.length : 0;
  const space = Math.min(1, frame.channels.length / 16, frame.channels.length / (3 * spaces));
  const turn = (2 * Math.PI) / (frame.channels.length + space * spaces);
  const radius = Math.min(width, height) / 2 - 46;
  const electrodeOf = frame.electrodes.flatMap(([, size], k) => Array(size).fill(k));
  const nodes = electrodeOf.map((electrode, k) => {
    const angle = (k + 0.5 + space * (electrode + 0.5 * (spaces > 0))) * turn - Math.PI / 2;
    const [x, y] = [width / 2 + radius * Math.cos(angle), height / 2 + radius * Math.sin(angle)];
    return { angle, x, y, electrode };
  });
  return { nodes, spacing: radius * turn };
}

/** Bend towards the centre, and to the right, so that the two arrows of a mutual pair part. */
function curve(from, to, centre) {
  const [dx, dy] = [to.x - from.x, to.y - from.y];
  const x = 0.3 * (from.x + to.x) + 0.4 * centre.x - 0.08 * dy;
  const y = 0.3 * (from.y + to.y) + 0.4 * centre.y + 0.08 * dx;
  const at = (t) => ({
    x: (1 - t) ** 2 * from.x + 2 * t * (1 - t) * x + t ** 2 * to.x,
    y: (1 - t) ** 2 * from.y + 2 * t * (1 - t) * y + t ** 2 * to.y,
  });
  return { from, to, x, y, at };
}

function drawArrow(pen, { from, to, x, y }, colour, width, dashed) {
  const angle = Math.atan2(to.y - y, to.x - x);
  const head = 5 + 3 * width;
  const back = (length, side = 0) => [
    to.x - (to.size + length) * Math.cos(angle) + side * Math.sin(angle),
    to.y - (to.size + length) * Math.sin(angle) - side * Math.cos(angle),
  ];
  Object.assign(pen, { strokeStyle: colour, fillStyle: colour, lineWidth: width });
  pen.setLineDash(dashed ? [3, 4] : []);
  pen.beginPath();
  pen.moveTo(from.x, from.y);
  pen.quadraticCurveTo(x, y, ...back(head));
  pen.stroke();
  pen.setLineDash([]);
  pen.beginPath();
  for (const corner of [back(1), back(head + 1, 0.4 * head), back(head + 1, -0.4 * head)]) {
    pen.lineTo(...corner);
  }
  pen.fill();
}

/** Where there is no room for every name, the ends of arrows come first, and then the drivers. */
function drawNames(pen, frame, nodes, spacing, chosen) {
  const taken = [];
  const linked = new Set(frame.arrows.flat());
  const leading = (k) => 4 * chosen.includes(k) + 2 * linked.has(k) + (frame.drive[k] ?? 0);
  for (const k of [...nodes.keys()].sort((i, j) => leading(j) - leading(i))) {
    const { x, y, angle, size } = nodes[k];
    if (taken.some((other) => Math.hypot(other.x - x, other.y - y) < 10)) continue;
    taken.push(nodes[k]);
    const [cos, sin] = [Math.cos(angle), Math.sin(angle)];
    const roomy = spacing > 60;
    const reach = roomy ? size + 6 + 4 * Math.abs(sin) : Math.max(size, 6) + 3;
    label(pen, frame.channels[k], x + reach * cos, y + reach * sin, {
      align: roomy && Math.abs(cos) < 0.2 ? "center" : cos < 0 ? "right" : "left",
      angle: roomy ? 0 : angle + (cos < 0 ? Math.PI : 0),
      size: roomy ? 14 : spacing > 14 ? 12 : 10,
      colour: theme().ink,
      bold: chosen.includes(k),
      most: roomy ? 80 : 40 + 30 * Math.abs(cos) ** 4,
    });
  }
}

function caption(frame) {
  const n = frame.arrows.length;
  const cut = n > frame.most_arrows ? `; the best ${frame.most_arrows} are drawn` : "";
  const links = n ? count(n, "link") : "No link";
  const dots = frame.type === "erp" ? "" : " Larger dots drive more.";
  const doubt = frame.type === "erp" ? "assumed by every network, or a poor fit" : "probable only by a poor fit";
  return `${links} with a probability above 0.95${cut}.${dots}${frame.dashed.length ? ` Dashed: ${doubt}.` : ""}`;
}

export function showNetwork({ frame, pair, absence }, pick) {
  const canvas = byId("network");
  const { pen, width, height } = surface(canvas);
  if (!frame) {
    label(pen, absence, width / 2, height / 2, { align: "center", size: 14, most: width });
    byId("network-caption").textContent = "";
    return unpointable(canvas);
  }
  const { nodes, spacing } = place(frame, width, height);
  const [top, largest] = [driveScale(frame.drive), Math.min(16, Math.max(0.7 * spacing, 5))];
  nodes.forEach((node, k) => (node.size = largest * (0.35 + 0.65 * Math.sqrt(frame.drive[k] / top))));
  const chosen = (pair ?? []).map((name) => frame.channels.indexOf(name));
  const arrows = [...frame.dashed, ...frame.arrows.slice(0, frame.most_arrows)].map((ends, k) => ({
    ends,
    poor: k < frame.dashed.length,
    picked: ends.every((end) => chosen.includes(end)),
    path: curve(nodes[ends[0]], nodes[ends[1]], { x: width / 2, y: height / 2 }),
    text: ends.map((end) => frame.channels[end]).join(" → ") + (k < frame.dashed.length ? " (in doubt)" : ""),
  }));
  const stroke = arrows.length > 40 ? 1 : 2;
  for (const { path, poor, picked } of arrows.toSorted((p, q) => p.picked - q.picked)) {
    pen.globalAlpha = picked || stroke > 1 ? 1 : 0.65;
    drawArrow(pen, path, poor ? theme().soft : theme().second, picked ? 3.5 : stroke, poor);
  }
  pen.globalAlpha = 1;
  nodes.forEach(({ x, y, size }, k) => {
    if (frame.status[k] !== "ok") return label(pen, "×", x, y, { align: "center", size: 18 });
    pen.fillStyle = theme().first;
    pen.beginPath();
    pen.arc(x, y, size, 0, 2 * Math.PI);
    pen.fill();
  });
  drawNames(pen, frame, nodes, spacing, chosen);
  byId("network-caption").textContent = caption(frame);
  canvas.ariaLabel = `The directed network: ${arrows.map(({ text }) => text).join(", ") || "no links"}`;

  const find = (x, y) => {
    const near = (point, reach) => Math.hypot(point.x - x, point.y - y) < reach;
    const k = nodes.findIndex((node) => near(node, Math.min(spacing / 2, 18)));
    if (k >= 0) return { ends: [k], text: `${frame.channels[k]}: ${frame.status[k]}` };
    const along = Array.from({ length: 60 }, (_, step) => step / 60);
    const arrow = arrows.find(({ path }) => along.some((t) => near(path.at(t), 5)));
    const p = arrow && frame.probability[arrow.ends[1]][arrow.ends[0]];
    return arrow && { ends: arrow.ends, text: `${arrow.text}: ${p === null ? "assumed" : chance(p)}` };
  };
  pointable(canvas, find, ({ ends }) => pick(...ends.map((k) => frame.channels[k])));
}
