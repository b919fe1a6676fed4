// What every drawing needs: a sharp surface, the theme's colours, labels and pointing.

import { byId } from "./dom.js";

const themes = new Map();

export function theme() {
  const root = document.documentElement;
  if (!themes.has(root.className)) {
    const style = getComputedStyle(root);
    const read = (name) => style.getPropertyValue(`--${name}`).trim();
    const named = ["card", "ink", "soft", "line", "first", "second", "third", "missing", "onset", "trace", "warn"];
    const colours = (name) => gradient(read(name).split(",").map((hex) => rgba(hex.trim())));
    themes.set(root.className, {
      ...Object.fromEntries(named.map((name) => [name, read(name)])),
      series: ["first", "second", "third", "fourth"].map(read),
      ramp: colours("ramp"),
      change: colours("change"),
    });
  }
  return themes.get(root.className);
}

export const rgba = (hex) => [...[1, 3, 5].map((k) => parseInt(hex.slice(k, k + 2), 16)), 255];

/** Return a function from a share of 0 to 1 to its colour. */
function gradient(stops) {
  const colours = Array.from({ length: 256 }, (_, k) => {
    const place = (k / 256) * (stops.length - 1);
    const [low, high] = stops.slice(Math.floor(place));
    return low.map((value, c) => Math.round(value + (high[c] - value) * (place % 1)));
  });
  return (share) => colours[Math.round(255 * Math.min(Math.max(share, 0), 1))];
}

/** Clear a canvas, and return its pen with its size in CSS pixels. */
export function surface(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas;
  const [across, down] = [width, height].map((size) => Math.round(size * devicePixelRatio));
  if (canvas.width !== across || canvas.height !== down) Object.assign(canvas, { width: across, height: down });
  const pen = canvas.getContext("2d");
  pen.reset();
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.textBaseline = "middle";
  return { pen, width, height };
}

const widths = new Map();
const font = (size, bold) => `${bold ? "bold " : ""}${size}px system-ui, sans-serif`;

export function widthOf(pen, text, size, bold) {
  const key = `${font(size, bold)} ${text}`;
  if (widths.size > 5000) widths.clear();
  if (!widths.has(key)) {
    pen.font = font(size, bold);
    widths.set(key, pen.measureText(text).width);
  }
  return widths.get(key);
}

/** Text that is too wide is squeezed, and only then cut. Returns its width. */
export function label(pen, text, x, y, options = {}) {
  const { align = "left", colour = theme().soft, size = 12, bold, angle = 0, most = 400, halo } = options;
  let shown = text;
  for (let n = Math.min(text.length - 6, 80); n >= 0 && widthOf(pen, shown, size, bold) > 1.5 * most; n--) {
    shown = `${text.slice(0, n)}…${text.slice(-5)}`; // the end tells contacts apart
  }
  pen.save();
  pen.translate(x, y);
  pen.rotate(angle);
  Object.assign(pen, { font: font(size, bold), textAlign: align, fillStyle: colour });
  if (halo) Object.assign(pen, { strokeStyle: theme().card, lineWidth: 3, lineJoin: "round" }).strokeText(shown, 0, 0, most);
  pen.fillText(shown, 0, 0, most);
  pen.restore();
  return Math.min(widthOf(pen, shown, size, bold), most);
}

export function line(pen, x0, y0, x1, y1, colour, width = 1) {
  Object.assign(pen, { strokeStyle: colour, lineWidth: width });
  pen.beginPath();
  pen.moveTo(x0, y0);
  pen.lineTo(x1, y1);
  pen.stroke();
}

/** Stretch an image over a box without blurring its cells. */
export function stretch(pen, image, x, y, width, height) {
  const cells = new OffscreenCanvas(image.width, image.height);
  cells.getContext("2d").putImageData(image, 0, 0);
  pen.imageSmoothingEnabled = false;
  pen.drawImage(cells, x, y, width, height);
}

/** The index at which each electrode but the first begins. */
export function boundaries({ electrodes }) {
  let first = 0;
  return electrodes.slice(0, -1).map(([, size]) => (first += size));
}

let press = null; // where a button went down, which outlasts the redraws of a drag
let pointer = null; // where it is in the window
const finders = new WeakMap();

/** Describe what lies under the pointer now, which may have changed although it has not moved. */
export function showTip() {
  const tip = byId("tip");
  const under = pointer && document.elementFromPoint(pointer.x, pointer.y);
  const box = under?.getBoundingClientRect();
  const found = finders.get(under)?.(pointer.x - box.left, pointer.y - box.top);
  tip.hidden = !found;
  if (!found) return;
  tip.textContent = found.text;
  const x = Math.min(pointer.x + 14, innerWidth - tip.offsetWidth - 20);
  tip.style.translate = `${x}px ${Math.min(pointer.y + 14, innerHeight - tip.offsetHeight)}px`;
}

function point(at) {
  pointer = at;
  showTip();
}

addEventListener("pointermove", ({ x, y }) => point({ x, y }));
addEventListener("pointerout", ({ relatedTarget }) => relatedTarget || point(null));
addEventListener("scroll", showTip, true);

/**
 * `find(x, y)` returns what lies under the pointer, with its `text`; a click hands it to `pick`.
 * While the pointer is dragged, `drag` gets the x at which it began and the x it has reached.
 */
export function pointable(canvas, find, pick, drag = null) {
  finders.set(canvas, find);
  canvas.onpointerdown = (event) => {
    press = { canvas, x: event.offsetX, dragged: false };
    if (drag) canvas.setPointerCapture(event.pointerId);
  };
  canvas.onclick = (event) => {
    const found = !press?.dragged && find(event.offsetX, event.offsetY);
    if (found) pick(found);
  };
  canvas.onpointermove = (event) => {
    if (!drag || event.buttons !== 1 || press?.canvas !== canvas) return;
    press.dragged ||= Math.abs(event.offsetX - press.x) > 5;
    if (press.dragged) drag(press.x, event.offsetX);
  };
}

export function unpointable(canvas) {
  pointable(canvas, () => null);
}
