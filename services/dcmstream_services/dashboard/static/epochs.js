// Spans that the reader has chosen: a baseline, and epochs that are compared with it.

import { chartOf, drawAnatomy } from "./anatomy.js";
import { onsetMarkers } from "./axes.js";
import { button, byId, driveText, element, fill, table } from "./dom.js";
import { driveDots, driveScale, linksText } from "./network.js";
import { secondsText, spanText } from "./time.js";

const AROUND = 30; // s before or from a marker that has no duration
const [MOST_MARKERS, MOST_RANKED] = [40, 6];

/** The fields keep what was typed, even while it is no span. */
export function showSelection({ typed, selection, trend, range, episodes }) {
  ["from", "to"].forEach((id, k) => {
    if (document.activeElement !== byId(id)) byId(id).value = Number.isFinite(typed?.[k]) ? typed[k] : "";
  });
  byId("as-baseline").disabled = byId("as-epoch").disabled = !selection;
  const backwards = typed?.[0] >= typed?.[1];
  byId("selection-note").textContent = backwards ? "End after the start" : "Drag to choose seconds";
  byId("selection-note").className = backwards ? "error" : "";
  const markers = range ? [...onsetMarkers(episodes, range), ...(trend?.markers ?? [])] : [];
  const listed = markers.toSorted((a, b) => b.rare - a.rare).slice(0, MOST_MARKERS);
  const options = listed.flatMap(({ time, duration, label }) => [
    [`before ${label} (${secondsText(time)})`, [time - AROUND, time]],
    [`from ${label} (${secondsText(time)})`, [time, time + (duration >= 2 ? duration : AROUND)]],
  ]);
  if (document.activeElement === byId("from-marker")) return;
  fill(byId("from-marker"), options, () => [["or by a marker…", ""], ...options].map(([text, span]) => new Option(text, span)));
}

function rankingTable(sum, baseline, zone) {
  const before = new Map(baseline?.channels.map((name, k) => [name, baseline.drive[k]]));
  const rows = sum.channels
    .map((name, k) => ({ name, label: sum.labels[k], drive: sum.drive[k], control: sum.drive_reversed[k], old: before.get(name) ?? null }))
    .filter(({ drive, old }) => drive !== null && (!baseline || old !== null))
    .sort((p, q) => q.drive - q.old - (p.drive - p.old))
    .slice(0, MOST_RANKED)
    .map(({ name, label, drive, control, old }) => [
      element("span", zone.has(name) ? "in-zone" : "", label),
      driveText(drive),
      driveText(control),
      ...(baseline ? [(drive < old ? "" : "+") + driveText(drive - old)] : []),
    ]);
  return table(baseline ? "Largest rise from the baseline" : "Strongest drivers", ["", "drive", "reversed", ...(baseline ? ["rise"] : [])], rows);
}

/** Quote a word for a shell, if it needs that. */
const quoted = (text) => (/^[\w.,-]+$/.test(text) ? text : `"${text.replace(/["$`\\]/g, "\\$&")}"`);

export function showEpochs({ epochs, sums, charts, chartKind, zone, zoneText }, act) {
  const names = Object.keys(epochs).sort((a, b) => (b === "baseline") - (a === "baseline"));
  byId("epochs-card").hidden = !names.length;
  const flag = (name) => (name === "baseline" ? "--baseline " : `--epoch ${quoted(name)}=`);
  const flags = names.map((name) => flag(name) + epochs[name].join(":"));
  byId("flags").textContent = [...flags, ...(zone.size ? [`--onset-zone ${quoted(zoneText)}`] : [])].join(" ");
  const top = driveScale(names.flatMap((name) => (sums[name]?.data ? [sums[name].data.drive] : [])));
  const panels = names.map((name) => {
    const { data: sum, pending } = sums[name] ?? { pending: true };
    const title = element("h3", "", `${name} `, element("small", "", `${spanText(...epochs[name])} `), button("Remove", () => act.setEpoch(name, null)));
    if (!sum || !charts) return { node: element("div", "", title, pending ? "Summing up…" : "It holds no whole window.") };
    const arrows = sum.arrows.map((ends) => ends.map((k) => sum.channels[k])).map((ends) => ({ ends, text: ends.join(" → ") }));
    const canvas = Object.assign(element("canvas"), { role: "img" });
    canvas.ariaLabel = `${name}: ${arrows.map(({ text }) => text).join(", ") || "no links"}`;
    const basis = `${linksText(sum.n_arrows, sum)}, ${spanText(...sum.span)}. Colour is drive, from 0 to ${top.toPrecision(2)}.`;
    const ranking = rankingTable(sum, name === "baseline" ? null : sums.baseline?.data, zone);
    const options = { dot: driveDots(sum, top), arrows, zone, pick: (a, b) => b && act.pick(a, b, sum.span[1] - 1e-3) };
    return { node: element("div", "", title, canvas, element("p", "caption", basis), ranking), canvas, options };
  });
  byId("epochs").replaceChildren(...panels.map(({ node }) => node));
  for (const { canvas, options } of panels) if (canvas) drawAnatomy(canvas, chartOf(charts, chartKind), options);
}
