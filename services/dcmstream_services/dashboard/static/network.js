// The drive and links of a trailing span or of one window, on a chart of the channels.

import { KINDS, chartOf, drawAnatomy } from "./anatomy.js";
import { label, surface, unpointable } from "./canvas.js";
import { button, byId, chance, count, driveText, fill } from "./dom.js";
import { secondsText, spanText } from "./time.js";

const CLEAR_LINK = 0.2; // no scale of drive ends below that of one such link, so noise stays small

/** Return the top of a scale for some rows, each of which has every channel's drive. */
export const driveScale = (rows) =>
  rows.reduce((top, row) => row.reduce((a, b) => Math.max(a, b ?? 0), Math.max(top, CLEAR_LINK / Math.max(row.length - 1, 1))), 0);

/** Return what `drawAnatomy` asks about each channel, for a scale of drive that ends at `top`. */
export function driveDots({ channels, drive, drive_reversed, status }, top) {
  const index = new Map(channels.map((name, k) => [name, k]));
  return (name) => {
    const k = index.get(name);
    const [value, control, state] = [drive[k] ?? null, drive_reversed[k] ?? null, status?.[k] ?? "ok"];
    const reversed = control === null ? "" : `, and ${driveText(control)} in reversed time`;
    const text = state !== "ok" ? state : value === null ? "no drive" : `drive ${driveText(value)}${reversed}`;
    return { share: value === null ? null : value / top, bad: state !== "ok", text };
  };
}

/** Say what the arrows of a span of windows are. */
export const linksText = (n, { n_windows, sampled }) =>
  n_windows > 1
    ? `${count(n, "standing link")} with a probability above 0.95, from ${sampled ? "an even sample of " : ""}${n_windows} windows`
    : `${count(n, "link")} with a probability above 0.95 in one window, which cannot show persistence`;

function caption(frame, chart, top, nOld) {
  const [n, evoked] = [frame.arrows.length, frame.evoked || frame.spectral];
  const links = evoked ? `${count(n, "link")} with a ${frame.spectral ? "bagged " : ""}probability above 0.95` : linksText(n, frame);
  const doubt = evoked ? "assumed by every network, or a poor fit" : "probable only by a poor fit";
  return [
    `${links}${frame.span ? `, ${spanText(...frame.span)}` : ""}.`,
    n > frame.most_arrows ? `The best ${frame.most_arrows} are drawn.` : "",
    frame.before ? `Orange: ${n - nOld} that did not stand before episode ${frame.before.episode}. Black: ${nOld} that did.` : "",
    evoked ? "" : `A dot's colour is drive, from 0 to ${top.toPrecision(2)}.`,
    frame.skipped?.length ? "The arrows cover every channel, but there was time to fit only the most probable pairs." : "",
    frame.dashed.length ? `Dashed: ${doubt}.` : "",
    chart.caption,
  ].join(" ");
}

const GREEK = { delta: "δ", theta: "θ", alpha: "α", beta: "β", gamma: "γ" };

/** Offer the bands, and keep the arrows that have half their greatest influence in the chosen one. */
function inBand(frame, band, arrows, act) {
  const names = Object.keys(frame.bands);
  fill(byId("bands"), [names, band], () =>
    names.map((name) => {
      const choose = () => act.choose({ band: name === band ? null : name });
      return Object.assign(button(GREEK[name], choose, name === band), { title: `Only the links that act in the ${name} band` });
    }),
  );
  if (!frame.bands[band]) return arrows;
  return arrows.slice(frame.dashed.length).flatMap((arrow, k) => {
    const [value, most] = [frame.bands[band][k], Math.max(...names.map((name) => frame.bands[name][k]))];
    return value && value >= most / 2 ? [{ ...arrow, text: `${arrow.text}, ${value} nats in ${band}` }] : [];
  });
}

export function showNetwork({ graph: frame, trend, charts, chartKind, band, pair, zone, absence }, act) {
  byId("standing-from").textContent = frame?.span ? `From ${secondsText(frame.span[0])} to the window ` : "";
  const canvas = byId("network");
  if (!frame || !charts) {
    const { pen, width, height } = surface(canvas);
    label(pen, absence, width / 2, height / 2, { align: "center", size: 14, most: width });
    byId("network-caption").textContent = "";
    return unpointable(canvas);
  }
  const regions = frame.type === "erp" && charts[0].kind === "electrodes"; // A1 is then a cortex, and no contact
  const chart = chartOf(charts, chartKind ?? (regions && "ring"));
  // The trend sets the scale, so that one time can be compared with another. A mean peaks lower than a window.
  const top = Math.max(driveScale([frame.drive]), driveScale(trend?.drive ?? []) / Math.sqrt(frame.n_windows ?? 1));
  const stood = new Set(frame.before?.links.map((ends) => JSON.stringify(ends)));
  const isOld = (ends) => stood.has(JSON.stringify(ends.map((k) => frame.channels[k])));
  const kinds = charts.length > 1 ? charts.map(({ kind }) => kind) : [];
  fill(byId("charts"), [kinds, chart.kind], () =>
    kinds.map((kind) => button(KINDS[kind], () => act.choose({ chartKind: kind }), kind === chart.kind)),
  );
  const all = [...frame.dashed, ...frame.arrows.slice(0, frame.most_arrows)].map(([from, to], k) => {
    const [ends, dashed, p] = [[frame.channels[from], frame.channels[to]], k < frame.dashed.length, frame.probability[to][from]];
    const name = ends.join(" → ") + (dashed ? " (in doubt)" : "");
    return { ends, dashed, name, old: isOld([from, to]), text: `${name}: ${p === null ? "assumed" : chance(p)}` };
  });
  const arrows = inBand(frame, band, all, act);
  const only = frame.bands[band] ? `Drawn: ${count(arrows.length, "link")} in the ${band} band, of ` : "";
  const dot = frame.evoked || frame.spectral ? () => ({ share: 0.7, text: "source" }) : driveDots(frame, top);
  drawAnatomy(canvas, chart, { dot, arrows, chosen: pair ?? [], zone, pick: act.pick });
  byId("network-caption").textContent = only + caption(frame, chart, top, frame.arrows.filter(isOld).length);
  canvas.ariaLabel = `The directed network: ${arrows.map(({ name }) => name).join(", ") || "no links"}`;
}
