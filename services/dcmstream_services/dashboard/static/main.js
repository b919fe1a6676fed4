// Holds what the reader has chosen, keeps the answers fresh, and draws what has changed.

import { Feed, get } from "./api.js";
import { byId } from "./dom.js";
import { showEvoked } from "./evoked.js";
import { showHealth } from "./health.js";
import { showMatrix } from "./matrix.js";
import { showNetwork } from "./network.js";
import { showPair, showSpectra } from "./pair.js";
import { showParameters } from "./parameters.js";
import { showRanking } from "./ranking.js";
import { momentText } from "./time.js";
import { showTrend } from "./trend.js";

const POLL_MS = 250;
const COMPILING = 300; // s; the first refit may have to compile the kernels

let state = null;
let heard = 0; // when `state` was asked for
let range = null;
const chosen = { time: null, pair: null, span: 60 }; // no time means the latest; a span of 0, all

const panels = {
  moment: ({ frame }) => {
    byId("moment").textContent = momentText(frame);
    if (frame) document.body.classList.toggle("evoked", frame.type === "erp");
  },
  network: (now) => showNetwork(now, pick),
  matrix: (now) => showMatrix(now, pick),
  ranking: (now) => showRanking(now, pick),
  trend: (now) => showTrend(now, seek),
  evoked: showEvoked,
  pair: showPair,
  spectra: showSpectra,
  parameters: showParameters,
};
const dirty = new Set();

/** Return a callback that draws some panels, or all, at the next frame. */
const redraw = (...names) => () => {
  if (!dirty.size) requestAnimationFrame(draw);
  for (const name of names.length ? names : Object.keys(panels)) dirty.add(name);
};

const feeds = {
  network: new Feed("network", () => {
    redraw("moment", "network", "matrix", "ranking", "trend", "evoked", "pair")();
    refresh();
  }),
  trend: new Feed("trend", redraw("trend", "ranking", "parameters")),
  pair: new Feed("pair", redraw("pair", "spectra")),
  spectra: new Feed("spectra", redraw("spectra"), COMPILING),
  tracks: [0, 1].map(() => new Feed("parameters", redraw("parameters"), 60)),
};

function view() {
  const live = state?.condition !== "stored";
  const gone = live ? "No result for that time, or it is no longer held" : "No result for that time";
  return {
    ...chosen,
    state,
    range,
    silence: (Date.now() - heard) / 1000,
    failed: feeds.network.failed || feeds.trend.failed || feeds.pair.failed,
    absence: chosen.time === null ? "No result yet" : gone,
    frame: feeds.network.data,
    trend: feeds.trend.data,
    evidence: feeds.pair.data,
    spectra: feeds.spectra.data,
    refitting: feeds.spectra.pending && !feeds.spectra.failed,
    tracks: feeds.tracks.map((feed) => feed.data),
  };
}

function draw() {
  const [now, began] = [view(), performance.now()];
  const names = Object.keys(panels).filter((name) => dirty.delete(name));
  for (const name of names) panels[name](now);
  showHealth(now);
  performance.measure("draw", { start: began });
  performance.clearMeasures("draw"); // observers have seen it
}

/** The span ends at the latest result, or stays put while the chosen time lies within it. */
function visibleRange() {
  const { t_start, t_end } = state;
  const { time, span } = chosen;
  if (t_start === null) return null;
  if (!span) return { start: t_start, stop: t_end };
  const same = range && Math.abs(range.stop - range.start - span) < 1e-3;
  if (time !== null && same && range.start <= time && time <= range.stop) return range;
  const start = Math.max(Math.min((time ?? t_end) + span / 2, t_end) - span, t_start);
  return { start, stop: start + span };
}

function showControls() {
  const scrub = byId("scrub");
  Object.assign(scrub, { min: state.t_start ?? 0, max: (state.t_end ?? 1) - 1e-3 });
  scrub.value = chosen.time ?? scrub.max;
  byId("latest").ariaPressed = chosen.time === null;
  for (const button of byId("spans").children) {
    button.ariaPressed = Number(button.dataset.span) === chosen.span;
  }
}

function refresh() {
  if (!state) return;
  range = visibleRange();
  const { time, pair } = chosen;
  const frame = feeds.network.data;
  const newest = [state.run, state.revision];
  feeds.network.want({ time }, time === null ? newest : state.run);
  const growing = range && range.stop >= state.t_end ? newest : state.run;
  feeds.trend.want(range, growing);
  const ends = pair && frame && !frame.evoked ? { a: pair[0], b: pair[1], time: frame.t_start } : null;
  feeds.pair.want(ends, state.run);
  feeds.spectra.want(frame?.type === "window" ? ends : null, state.run);
  feeds.tracks.forEach((feed, k) => {
    feed.want(pair && frame?.type !== "sparse" && range ? { ...range, channel: pair[k], most: 150 } : null, growing);
  });
  showControls();
}

function choose(changes) {
  Object.assign(chosen, changes);
  refresh();
  redraw()();
}

function seek(time) {
  choose({ time: Math.min(Math.max(time, state.t_start), state.t_end - 1e-3) });
}

/** With one name, the partner is the channel that it most probably drives. */
function pick(a, b) {
  const { channels, probability, arrows } = feeds.network.data;
  const from = channels.indexOf(a);
  const others = [...channels.keys()].filter((k) => k !== from);
  others.sort((i, j) => probability[j][from] - probability[i][from]);
  const target = arrows.find(([source]) => source === from)?.[1] ?? others[0];
  choose({ pair: [a, b && b !== a ? b : channels[target]] });
}

/** Sums of hops are rounded, so a step goes a little further than the next window's start. */
function step(direction) {
  const hop = state?.status?.hop ?? 2;
  if (range) seek((chosen.time ?? feeds.network.data?.t_start ?? state.t_end) + direction * hop + 1e-6);
}

async function poll() {
  const asked = Date.now();
  const fresh = await get("state").catch(() => null);
  if (fresh) {
    if (!state && fresh.condition === "stored") chosen.span = 0;
    if (fresh.run !== state?.run) [chosen.time, range] = [null, null];
    [state, heard] = [fresh, asked];
  }
  setTimeout(poll, POLL_MS);
  if (fresh) refresh();
}

function setTheme(dark) {
  document.documentElement.classList.toggle("dark", dark);
  redraw()();
}

const prefersDark = matchMedia("(prefers-color-scheme: dark)");
prefersDark.onchange = () => setTheme(prefersDark.matches);
byId("theme").onclick = () => setTheme(!document.documentElement.classList.contains("dark"));
byId("scrub").oninput = (event) => range && seek(Number(event.target.value));
byId("scrub").onkeydown = (event) => {
  const direction = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
  if (direction) step(direction);
  return !direction;
};
byId("earlier").onclick = () => step(-1);
byId("later").onclick = () => step(1);
byId("latest").onclick = () => choose({ time: null });
byId("a").onchange = byId("b").onchange = () => {
  const [a, b] = [byId("a").value, byId("b").value];
  if ((a || b) && feeds.network.data) pick(a || b, b);
  else choose({ pair: null });
};
for (const button of byId("spans").children) {
  button.onclick = () => choose({ span: Number(button.dataset.span) });
}
for (const button of document.querySelectorAll(".enlarge")) {
  button.onclick = () => {
    button.ariaPressed = button.closest("section").classList.toggle("enlarged");
    redraw()();
  };
}
addEventListener("resize", redraw());
document.addEventListener("visibilitychange", () => showHealth(view()));
setInterval(() => showHealth(view()), POLL_MS);
setTheme(prefersDark.matches);
poll();
