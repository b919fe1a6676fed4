// Elements are built from text nodes alone, so no name from a recording is ever read as markup.

export const byId = (id) => document.getElementById(id);

export function element(tag, className, ...children) {
  const node = document.createElement(tag);
  if (className) node.className = className;
  node.append(...children);
  return node;
}

export function button(text, onclick, pressed = null) {
  return Object.assign(element("button", "", text), { type: "button", onclick, ariaPressed: pressed });
}

const contents = new WeakMap();

/** Replace a node's children only if `content` is new, so that a click outlasts a redraw. */
export function fill(node, content, children) {
  const key = JSON.stringify(content);
  if (contents.get(node) !== key) node.replaceChildren(...children());
  contents.set(node, key);
}

export function table(caption, head, rows) {
  const line = (tag, cells) => element("tr", "", ...cells.map((cell) => element(tag, "", cell)));
  const lines = [line("th", head), ...rows.map((cells) => line("td", cells))];
  return element("table", "", element("caption", "", caption), ...lines);
}

/** A bar filled to `share`, with an optional tick and a thinner bar within. All run from 0 to 1. */
export function bar(share, tick = null, inner = 0) {
  const [fill, mark, thin] = [element("i"), element("b"), element("u")];
  thin.style.width = `${100 * inner}%`;
  fill.style.width = `${100 * share}%`;
  mark.style.left = `${100 * tick}%`;
  return element("span", "bar", fill, thin, tick === null ? "" : mark);
}

/** A legend in the colours of `theme().series`. */
export const key = (names) =>
  names.flatMap((name, k) => [element("span", `swatch colour-${k % 4}`), ` ${name}`]);

/** Three significant digits. */
export const figure = (value) => (value === null ? "–" : String(Number(value.toPrecision(3))));

export const driveText = (value) => value?.toFixed(5) ?? "–";

export const estimate = (value, low, high) =>
  value === null ? "–" : `${figure(value)} (${figure(low)} to ${figure(high)})`;

/** A probability is never rounded up to certainty. */
export const chance = (p) => (p === null ? "–" : p > 0.999 ? "> 0.999" : p.toFixed(3));

export const count = (n, noun) => `${n} ${noun}${n === 1 ? "" : "s"}`;
