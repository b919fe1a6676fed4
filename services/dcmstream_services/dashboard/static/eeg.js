// A page of EEG: every channel, in step with the trend.

import { pointable, showTip } from "./canvas.js";
import { byId, figure } from "./dom.js";
import { spanText } from "./time.js";
import { drawAbsence, drawTraces } from "./traces.js";

const GAINS = [1, 1.5, 2, 3, 5, 7];

let drawn = null; // where the traces lie
let spans = {}; // what lies over them

/** Return the next round spacing below (`direction` 1, a higher gain) or above (-1). */
export function stepped(spacing, direction) {
  const decade = Math.floor(Math.log10(spacing));
  const steps = [-1, 0, 1].flatMap((k) => GAINS.map((gain) => Number(`${gain}e${decade + k}`)));
  return direction > 0 ? steps.findLast((step) => step < 0.99 * spacing) : steps.find((step) => step > 1.01 * spacing);
}

/** Keep a spacing from page to page, so that they can be compared, until it would crowd or flatten them. */
export const suited = (spacing, wanted = spacing) => (wanted <= 2 * spacing && spacing <= 4 * wanted ? spacing : wanted);

export async function showEeg({ eeg: page, state, episodes, episode, zone, spacing, tall, byRecruitment }, act) {
  const canvas = byId("eeg");
  byId("by-recruitment").disabled = !episode;
  if (!page) {
    drawn = null;
    byId("eeg-caption").textContent = byId("eeg-span").textContent = "";
    const unstored = state?.condition === "stored" && state.status?.config.store?.signals === false;
    return drawAbsence(canvas, unstored ? "This run was stored without its signals" : "No samples are held for this page");
  }
  const order = [...page.channels.keys()];
  const reordered = byRecruitment && episode;
  if (reordered) {
    const place = (k) => episode.order.indexOf(page.channels[k]) >>> 0;
    order.sort((i, j) => place(i) - place(j));
  }
  const compact = Math.min(Math.max(Math.floor(620 / order.length), 10), 68);
  const traces = await drawTraces(canvas, page, {
    order,
    lane: tall ? Math.max(2 * compact, 26) : compact,
    spacing,
    episodes,
    joined: page.joined,
    zone,
    ruled: !reordered,
  });
  if (!traces) return;
  const { scale, find } = traces;
  drawn = traces;
  showEegSpans(spans);
  byId("eeg-caption").textContent = `${page.caption}.`;
  byId("eeg-span").textContent = spanText(page.start, page.stop);
  byId("gain").textContent = `${figure(spacing)} ${page.unit}`;
  canvas.ariaLabel = `EEG of ${order.length} channels from ${page.labels[order[0]]}, ${spanText(page.start, page.stop)}`;
  pointable(canvas, find, ({ time }) => act.seek(time), (from, to) => act.select(scale.time(from), scale.time(to)));
  showTip();
}

/** The network's window and the selection lie over the canvas, so that moving them redraws no trace. */
export function showEegSpans({ frame, selection }) {
  spans = { frame, selection };
  const overlays = { "eeg-window": frame && [frame.t_start, frame.t_end], "eeg-selection": selection };
  for (const [id, span] of Object.entries(overlays)) {
    byId(id).hidden = !(span && drawn);
    if (byId(id).hidden) continue;
    const [from, to] = span.map(drawn.scale.within);
    Object.assign(byId(id).style, { left: `${from}px`, width: `${to - from}px`, top: `${drawn.top}px`, height: `${drawn.height}px` });
  }
}
