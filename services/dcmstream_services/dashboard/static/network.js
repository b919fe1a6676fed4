// One window's drive and strong links, on a chart of the channels.

import { KINDS, chartOf, drawAnatomy } from "./anatomy.js";
import { label, surface, unpointable } from "./canvas.js";
import { button, byId, chance, count, fill } from "./dom.js";

const LEAST_DRIVE = 0.02; // the top of every scale of drive is at least this, so noise stays small

export const driveScale = (values) => values.reduce((a, b) => Math.max(a, b ?? 0), LEAST_DRIVE);

/** Return what `drawAnatomy` asks about each channel, for a scale of drive that ends at `top`. */
export function driveDots({ channels, drive, status }, top) {
  const index = new Map(channels.map((name, k) => [name, k]));
  return (name) => {
    const [value, state] = [drive[index.get(name)] ?? null, status?.[index.get(name)] ?? "ok"];
    const text = state !== "ok" ? state : value === null ? "no drive" : `drive ${value.toFixed(3)}`;
    return { share: value === null ? null : value / top, bad: state !== "ok", text };
  };
}

function caption(frame, chart, top) {
  const n = frame.arrows.length;
  const cut = n > frame.most_arrows ? `; the best ${frame.most_arrows} are drawn` : "";
  const links = n ? count(n, "link") : "No link";
  const dots = frame.type === "erp" ? "" : ` Colour is drive, from 0 to ${top.toFixed(2)}.`;
  const doubt = frame.type === "erp" ? "assumed by every network, or a poor fit" : "probable only by a poor fit";
  return `${links} with a probability above 0.95${cut}.${dots}${frame.dashed.length ? ` Dashed: ${doubt}.` : ""} ${chart.caption}`;
}

export function showNetwork({ frame, charts, chartKind, pair, zone, absence }, act) {
  const canvas = byId("network");
  if (!frame || !charts) {
    const { pen, width, height } = surface(canvas);
    label(pen, absence, width / 2, height / 2, { align: "center", size: 14, most: width });
    byId("network-caption").textContent = "";
    return unpointable(canvas);
  }
  const regions = frame.type === "erp" && charts[0].kind === "electrodes"; // A1 is then a cortex, and no contact
  const [chart, top] = [chartOf(charts, chartKind ?? (regions && "ring")), driveScale(frame.drive)];
  const kinds = charts.length > 1 ? charts.map(({ kind }) => kind) : [];
  fill(byId("charts"), [kinds, chart.kind], () =>
    kinds.map((kind) => button(KINDS[kind], () => act.choose({ chartKind: kind }), kind === chart.kind)),
  );
  const arrows = [...frame.dashed, ...frame.arrows.slice(0, frame.most_arrows)].map(([from, to], k) => {
    const [ends, dashed, p] = [[frame.channels[from], frame.channels[to]], k < frame.dashed.length, frame.probability[to][from]];
    const name = ends.join(" → ") + (dashed ? " (in doubt)" : "");
    return { ends, dashed, name, text: `${name}: ${p === null ? "assumed" : chance(p)}` };
  });
  const dot = frame.type === "erp" ? () => ({ share: 0.7, text: "source" }) : driveDots(frame, top);
  drawAnatomy(canvas, chart, { dot, arrows, chosen: pair ?? [], zone, pick: act.pick });
  byId("network-caption").textContent = caption(frame, chart, top);
  canvas.ariaLabel = `The directed network: ${arrows.map(({ name }) => name).join(", ") || "no links"}`;
}
