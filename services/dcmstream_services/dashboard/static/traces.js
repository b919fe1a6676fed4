// Traces in lanes, negative up, with onsets, recruitment and artefacts marked on them.

import * as axes from "./axes.js";
import * as draw from "./canvas.js";
import { figure } from "./dom.js";
import { ABSENT, rowsOf } from "./samples.js";
import { secondsText } from "./time.js";

const [TOP, RIGHT] = [30, 26];

const worker = new Worker(new URL("ink.js", import.meta.url), { type: "module" });
const sheets = new WeakMap(); // of each canvas, the latest that was asked for
const turns = new WeakMap(); // and the latest call to draw on it
let inking = Promise.resolve();

/** Return the inked traces, which are kept while only the marks on them change. */
function sheet(canvas, page, order, width, height, spacing) {
  const [across, down] = [width, height].map((size) => Math.max(Math.round(size * devicePixelRatio), 1));
  const shades = [draw.theme().ink, draw.theme().trace].map(draw.rgba).map(([r, g, b]) => r | (g << 8) | (b << 16));
  const job = { order, across, down, spacing, shades, half: 0.45 * devicePixelRatio };
  const known = sheets.get(canvas);
  const wanted = { page, key: JSON.stringify(job) };
  if (known?.page === page && known.key === wanted.key) return known.cells;
  const ask = (done) => {
    worker.onmessage = ({ data }) => done(data);
    worker.onerror = () => done(null);
    worker.postMessage({ ...job, page });
  };
  sheets.set(canvas, wanted);
  inking = inking.then(() => sheets.get(canvas) === wanted && new Promise(ask));
  wanted.cells = inking;
  return inking;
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
 * Returns where the traces lie, and what lies at a point, or null if a later call has overtaken this.
 */
export async function drawTraces(canvas, page, { order, lane, spacing, episodes, joined, zone, ruled }) {
  const height = lane * (order.length + 1);
  canvas.style.height = `${TOP + height + axes.TIME_AXIS}px`;
  const left = axes.gutter(canvas.getContext("2d"), page);
  const scale = axes.timeScale(page, left, Math.max(canvas.clientWidth - left - RIGHT, 1));
  const turn = {};
  turns.set(canvas, turn);
  const cells = await sheet(canvas, page, order, scale.width, height, spacing);
  if (turns.get(canvas) !== turn) return null;
  const { pen } = draw.surface(canvas);
  const colours = draw.theme();
  const shown = { channels: order.map((k) => page.channels[k]), labels: order.map((k) => page.labels[k]) };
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
  if (cells) pen.drawImage(cells, left, TOP, scale.width, height);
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
  turns.delete(canvas);
  canvas.style.height = `${Math.max(canvas.clientHeight, 80)}px`;
  const { pen, width } = draw.surface(canvas);
  draw.label(pen, text, width / 2, 40, { align: "center", size: 14, most: width });
  canvas.ariaLabel = text;
  draw.unpointable(canvas);
}
