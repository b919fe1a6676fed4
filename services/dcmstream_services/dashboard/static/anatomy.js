// Values and arrows on a chart of the channels: a head, electrodes, a brain or a ring.

import { label, line, pointable, surface, theme, widthOf } from "./canvas.js";

const ROOM = 65; // px of a brain's chart, across, for each name
const SIDES = [0, 4, 2, 6, 1, 3, 5, 7].map((k) => (k * Math.PI) / 4);

export const KINDS = { brain: "Brain", head: "Head", electrodes: "Electrodes", ring: "Ring" };

/** Return the chart of a kind, or else the most telling. */
export const chartOf = (charts, kind) => charts.find((chart) => chart.kind === kind) ?? charts[0];

function fit(pen, chart, width, height) {
  const [left, bottom, right, top] = chart.box;
  const longest = Math.max(...chart.labels.map((text) => widthOf(pen, text, 11)));
  const margin = chart.kind === "ring" ? Math.min(longest + 22, 0.22 * Math.min(width, height)) : 4;
  const most = chart.kind === "electrodes" ? 64 : Infinity;
  const scale = Math.min((width - 2 * margin) / (right - left), (height - 2 * margin) / (top - bottom), most);
  const place = ([x, y]) =>
    x === null ? null : { x: width / 2 + scale * (x - (left + right) / 2), y: height / 2 - scale * (y - (bottom + top) / 2) };
  return { place, scale, radius: Math.max(chart.radius * scale, 2.5) };
}

/** Bend to the right, so that the two arrows of a mutual pair part, by a share of the length. */
function curve(from, to, centre, side) {
  const [dx, dy] = [to.x - from.x || 1e-6, to.y - from.y];
  const [pull, towards] = centre ? [0.4, centre] : [0, from];
  const x = ((1 - pull) * (from.x + to.x)) / 2 + pull * towards.x - side * dy;
  const y = ((1 - pull) * (from.y + to.y)) / 2 + pull * towards.y + side * dx;
  const at = (t) => ({
    x: (1 - t) ** 2 * from.x + 2 * t * (1 - t) * x + t ** 2 * to.x,
    y: (1 - t) ** 2 * from.y + 2 * t * (1 - t) * y + t ** 2 * to.y,
  });
  return { from, to, x, y, at };
}

/** Take the least bend that clears the other dots, or else the one that crosses fewest. */
function route(from, to, dots, radius) {
  const length = Math.hypot(to.x - from.x, to.y - from.y) || 1e-6;
  if (length < 4 * radius) return curve(from, to, null, ((length < 2.2 * radius ? 4 : 3) * radius) / length);
  const options = [0.6, 1.5, 3, 4.5].map((aside) => curve(from, to, null, 0.04 + (aside * radius) / length));
  const crossings = options.map(({ at }) => {
    const points = Array.from({ length: 15 }, (_, k) => at((k + 1) / 16));
    const touches = (dot) => points.some(({ x, y }) => (x - dot.x) ** 2 + (y - dot.y) ** 2 < 1.2 * radius ** 2);
    return dots.filter((dot) => dot !== from && dot !== to && touches(dot)).length;
  });
  return options[crossings.indexOf(Math.min(...crossings))];
}

function drawArrow(pen, { from, to, x, y }, radius, colour, width, dashed) {
  const [leaving, angle] = [Math.atan2(y - from.y, x - from.x), Math.atan2(to.y - y, to.x - x)];
  const head = 4 + 2.5 * width;
  const back = (length, side = 0) => [
    to.x - (radius + length) * Math.cos(angle) + side * Math.sin(angle),
    to.y - (radius + length) * Math.sin(angle) - side * Math.cos(angle),
  ];
  Object.assign(pen, { strokeStyle: colour, fillStyle: colour, lineWidth: width });
  pen.setLineDash(dashed ? [3, 4] : []);
  pen.beginPath();
  pen.moveTo(from.x + radius * Math.cos(leaving), from.y + radius * Math.sin(leaving));
  pen.quadraticCurveTo(x, y, ...back(head));
  pen.stroke();
  pen.setLineDash([]);
  pen.beginPath();
  for (const corner of [back(0), back(head, 0.4 * head), back(head, -0.4 * head)]) pen.lineTo(...corner);
  pen.fill();
}

function drawDot(pen, { x, y }, radius, { share, bad, inZone, tag, bold }) {
  const colours = theme();
  pen.beginPath();
  pen.arc(x, y, radius, 0, 2 * Math.PI);
  pen.fillStyle = share === null ? colours.missing : `rgb(${colours.ramp(share).slice(0, 3)})`;
  pen.fill();
  const width = inZone ? Math.min(Math.max(radius / 3, 1.5), 3) : bold ? 2 : 0.7;
  Object.assign(pen, { strokeStyle: inZone ? colours.third : bold ? colours.ink : colours.soft, lineWidth: width });
  pen.stroke();
  const text = bad ? "×" : radius >= 5.5 ? tag : "";
  const style = { align: "center", size: Math.min((bad ? 2.2 : 1.15) * radius, 15), most: 1.8 * radius };
  if (text) label(pen, text, x, y + 0.5, { ...style, colour: share > 0.55 ? colours.card : colours.ink });
}

/** Names point outwards. Where they are thinned, a tick joins each to its dot. */
function nameRing(pen, dots, centre, radius) {
  const [taken, roomy] = [[], dots.length <= 12];
  for (const { x, y, text, bold } of dots) {
    if (taken.some((other) => Math.hypot(other.x - x, other.y - y) < 10)) continue;
    taken.push({ x, y });
    const angle = Math.atan2(y - centre.y, x - centre.x);
    const [cos, sin, reach] = [Math.cos(angle), Math.sin(angle), radius + 7];
    if (radius < 5) line(pen, x + radius * cos, y + radius * sin, x + reach * cos, y + reach * sin, theme().ink);
    label(pen, text, x + (reach + 1) * cos, y + (reach + 1 + 3 * roomy) * sin, {
      align: roomy && Math.abs(cos) < 0.2 ? "center" : cos < 0 ? "right" : "left",
      angle: roomy ? 0 : angle + (cos < 0 ? Math.PI : 0),
      size: roomy ? 13 : 10,
      colour: theme().ink,
      bold,
      most: 110,
    });
  }
}

/**
 * Each name takes the nearest free place. Unless that is just under a lone dot, a line leads to it.
 * In a brain only the leading channels are named, each in the view where it stands clearest.
 */
function nameBeside({ pen, width, height }, chart, dots, { place, radius, scale }) {
  const [size, inBrain] = [radius > 9 ? 12 : 10, chart.kind === "brain"];
  const taken = dots.map(({ x, y }) => ({ x, y, across: 0.9 * radius, down: 0.9 * radius }));
  for (const [x, y, text] of chart.notes) taken.push({ ...place([x, y]), across: widthOf(pen, text, 11) / 2, down: 6 });
  const named = dots.filter(({ clearest }) => clearest).sort((p, q) => p.rank - q.rank);
  const isFree = (box) =>
    box.x > box.across && box.x < width - box.across && box.y > box.down && box.y < height - box.down &&
    taken.every((other) => Math.abs(other.x - box.x) >= other.across + box.across || Math.abs(other.y - box.y) >= other.down + box.down);
  for (const dot of named.slice(0, inBrain ? Math.round((scale * chart.box[2]) / ROOM) : 80)) {
    const [across, down] = [widthOf(pen, dot.text, size, dot.bold) / 2 + 1, size / 2];
    const at = (angle, gap) => {
      const [cos, sin] = [Math.cos(angle), Math.sin(angle)];
      const [x, y] = [dot.x + (radius + gap) * cos, dot.y + (radius + gap) * sin];
      return { x: x + across * Math.round(cos), y: y + down * Math.round(sin), across, down, from: [x, y], cos, sin, gap };
    };
    const under = inBrain ? [] : [at(Math.PI / 2, 2)];
    const box = [...under, ...(inBrain ? [7, 18, 32, 50] : [7, 14]).flatMap((gap) => SIDES.map((angle) => at(angle, gap)))].find(isFree);
    if (!box) continue;
    taken.push(box);
    if (box.gap > 2) line(pen, dot.x + radius * box.cos, dot.y + radius * box.sin, ...box.from, theme().ink, 0.7);
    label(pen, dot.text, box.x, box.y, { align: "center", size, colour: theme().ink, bold: dot.bold, halo: true });
  }
}

function drawBackground(pen, chart, { place, scale }) {
  Object.assign(pen, { strokeStyle: theme().soft, lineWidth: 1 });
  for (const outline of chart.outlines) {
    pen.beginPath();
    for (const { x, y } of outline.map(place)) pen.lineTo(x, y);
    pen.stroke();
  }
  const styles = {
    electrode: { align: "right", bold: true, colour: theme().ink, size: Math.min(Math.max(0.5 * scale, 9), 14) },
    contact: { align: "center", size: Math.min(0.48 * scale, 11) },
    side: { align: "center", size: 11 },
  };
  for (const [x, y, text, style] of chart.notes) {
    const at = place([x, y]);
    if (styles[style].size >= 6) label(pen, text, at.x, at.y, styles[style]);
  }
}

/**
 * `dot(name)` gives a channel's `share` of the colour scale (null for none), its `text`, and whether
 * it is `bad`. Each arrow has `ends` (two names) and `text`, and may be `dashed` or `old`.
 */
export function drawAnatomy(canvas, chart, { dot, arrows = [], chosen = [], zone, pick = () => {} }) {
  const area = surface(canvas);
  const { pen, width, height } = area;
  const fitted = fit(pen, chart, width, height);
  const { place, radius } = fitted;
  const centre = chart.kind === "ring" ? { x: width / 2, y: height / 2 } : null;
  const linked = new Set(arrows.flatMap(({ ends, dashed }) => (dashed ? [] : ends)));
  const leading = ({ name, share, bold }) => 4 * bold + 0.3 * linked.has(name) + (share ?? 0);
  const facts = chart.channels.map((name, k) => ({
    ...dot(name),
    name,
    tag: chart.tags[k],
    bold: chosen.includes(name),
    inZone: zone.has(name),
  }));
  drawBackground(pen, chart, fitted);
  const [allDots, allPaths, stroke] = [[], [], arrows.length > 30 || radius < 8 ? 1.2 : 2];
  for (const [view, points] of chart.points.entries()) {
    const dots = facts.map((fact, k) => ({ ...fact, ...place(points[k]), tip: fact.text, text: chart.labels[k], clearest: chart.clearest[k] === view }));
    const byName = new Map(dots.filter(({ x }) => x !== undefined).map((each) => [each.name, each]));
    const ranked = [...byName.values()].sort((p, q) => leading(q) - leading(p));
    for (const each of ranked.toReversed()) drawDot(pen, each, radius, each);
    const paths = arrows
      .filter(({ ends }) => ends.every((name) => byName.has(name)))
      .map((arrow) => {
        const [from, to] = arrow.ends.map((name) => byName.get(name));
        const path = centre ? curve(from, to, centre, 0.08) : route(from, to, ranked, radius);
        return { ...arrow, path, picked: arrow.ends.every((name) => chosen.includes(name)) };
      });
    for (const { path, dashed, old, picked } of paths.toSorted((p, q) => p.picked - q.picked)) {
      pen.globalAlpha = picked || arrows.length <= 30 ? 1 : 0.7;
      drawArrow(pen, path, radius, dashed ? theme().soft : old ? theme().ink : theme().second, picked ? 3.5 : dashed ? 1 : stroke, dashed);
    }
    pen.globalAlpha = 1;
    allDots.push(...ranked.map((each, rank) => ({ ...each, rank })));
    allPaths.push(...paths);
  }
  if (centre) nameRing(pen, allDots, centre, radius);
  else if (!chart.tags.length) nameBeside(area, chart, allDots, fitted);

  const find = (x, y) => {
    const away = (point) => Math.hypot(point.x - x, point.y - y);
    const nearest = allDots.reduce((best, each) => (away(each) < away(best) ? each : best));
    if (away(nearest) < radius + 2) return { ends: [nearest.name], text: `${nearest.name}: ${nearest.tip}` };
    const along = Array.from({ length: 60 }, (_, step) => step / 60);
    return allPaths.findLast(({ path }) => along.some((t) => away(path.at(t)) < 5));
  };
  pointable(canvas, find, ({ ends }) => pick(...ends));
}
