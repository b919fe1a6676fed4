// Holds what the reader has chosen, keeps the answers fresh, and draws what has changed.

import { readAddress, writeAddress } from "./address.js";
import { Feed, get } from "./api.js";
import { showTip } from "./canvas.js";
import { connectControls, showControls } from "./controls.js";
import { byId, count } from "./dom.js";
import { showEeg, showEegSpans, stepped, suited } from "./eeg.js";
import { showEpisode } from "./episode.js";
import { alertKey, isAnswered, showAlert, showEpisodes } from "./episodes.js";
import { showEpochs, showSelection } from "./epochs.js";
import { showEvoked } from "./evoked.js";
import { showHealth } from "./health.js";
import { showMatrix } from "./matrix.js";
import { showNetwork } from "./network.js";
import { showPair, showSpectra } from "./pair.js";
import { showParameters } from "./parameters.js";
import { showRanking } from "./ranking.js";
import { acknowledge, showReview } from "./review.js";
import { momentText, parseTime, spanText } from "./time.js";
import { showTrend } from "./trend.js";

const POLL_MS = 250;
const FRAME_MS = 6; // of drawing, after which the other panels wait for the next frame
const COMPILING = 300; // s; the first refit may have to compile the kernels
const LEAD_IN = 3; // s of EEG before an onset

let state = null;
let heard = 0; // when `state` was asked for
let denied = false; // whether the server wants a token that we lack
let range = null;
let suitable = null; // the spacing of the traces, unless the reader has set one
let resume = false; // whether opening "Why?" is all that stopped a live view
let stepping = Promise.resolve();
let greeted = false; // whether a stored run's first episode has been opened

/** What is forgotten when a new run begins. No time means the latest, and so does no page. */
const perRun = () => ({ time: null, page: null, spacing: null, opened: null, spectrum: null, selection: null, pair: null });
const chosen = {
  ...perRun(),
  span: 60, // of the trend; 0 means all
  seconds: 10,
  highpass: 0.5,
  lowpass: null,
  cleaned: false,
  tall: false,
  byRecruitment: false,
  standing: true, // or else the links of one window
  chartKind: null,
  band: null, // or else all frequencies
  episodeGain: 0,
  zoneText: "",
  epochs: {},
  answered: JSON.parse(sessionStorage.getItem("answered")) ?? [], // alerts that were seen, of any run
};

const panels = {
  moment: ({ frame }) => {
    byId("moment").textContent = momentText(frame);
    byId("moment-seconds").textContent = frame ? spanText(frame.t_start, frame.t_end) : "";
    if (frame) document.body.classList.toggle("evoked", frame.type === "erp");
    if (frame) document.body.classList.toggle("spectral", frame.type === "csd");
  },
  zone: ({ zone }) => {
    const { error } = feeds.zone;
    byId("zone-note").textContent = error ?? (zone.size ? count(zone.size, "channel") : "");
    byId("zone-note").className = error ? "error" : "in-zone";
  },
  alert: showAlert,
  episodes: showEpisodes,
  episode: showEpisode,
  review: showReview,
  network: showNetwork,
  matrix: showMatrix,
  ranking: showRanking,
  trend: showTrend,
  selection: showSelection,
  eeg: showEeg,
  eegSpans: showEegSpans,
  epochs: showEpochs,
  evoked: showEvoked,
  pair: showPair,
  spectra: showSpectra,
  parameters: showParameters,
};
const dirty = new Set();

let awaited = null;

function nextFrame() {
  cancelAnimationFrame(awaited);
  awaited = requestAnimationFrame(draw);
}

/** Return a callback that draws some panels, or all, at the next frame. */
const redraw = (...names) => () => {
  nextFrame();
  for (const name of names.length ? names : Object.keys(panels)) dirty.add(name);
};

/** The panels that a choice bears on. Any other choice redraws them all. */
const AFFECTED = {
  time: ["parameters"],
  page: ["trend"],
  seconds: ["trend"],
  spacing: ["eeg"],
  selection: ["trend", "eegSpans", "selection", "review"],
  pair: ["network", "matrix", "pair", "spectra", "parameters"],
};

const feeds = {
  network: new Feed("network", () => {
    redraw("moment", "network", "matrix", "ranking", "trend", "eegSpans", "evoked", "pair")();
    refresh();
  }),
  trend: new Feed("trend", redraw("trend", "selection", "network", "ranking", "parameters")),
  eeg: new Feed("eeg", redraw("eeg", "eegSpans")),
  anatomy: new Feed("anatomy", redraw("network", "epochs"), 60),
  zone: new Feed("zone", () => choose({})),
  episodes: new Feed("episodes", () => {
    showAlert(view(), act); // at once, since a hidden tab gets no frames
    redraw("episodes", "trend", "selection", "eeg")();
    const [first] = episodes();
    if (first && state.condition === "stored" && !greeted) open(first.episode);
    greeted ||= Boolean(first);
  }),
  episode: new Feed("episode", redraw("episode", "eeg"), 60),
  pair: new Feed("pair", redraw("pair", "spectra")),
  spectra: new Feed("spectra", redraw("spectra"), COMPILING),
  tracks: [0, 1].map(() => new Feed("parameters", redraw("parameters"), 60)),
};
const sums = {}; // a feed for each epoch

const episodes = () => feeds.episodes.data?.episodes ?? [];

/** The window, with the links and drive of the span up to it if those are wanted and exist. */
const graph = (frame = feeds.network.data) => frame && { ...frame, ...(chosen.standing && frame.standing) };

function view() {
  const live = state?.condition !== "stored";
  const gone = live ? "No result for that time, or it is no longer held" : "No result for that time";
  suitable = suited(suitable, feeds.eeg.data?.spacing);
  return {
    ...chosen,
    spacing: chosen.spacing ?? suitable,
    typed: chosen.selection,
    selection: chosen.selection?.[0] < chosen.selection?.[1] ? chosen.selection : null,
    state,
    denied,
    range,
    page: range && [pageStart(), pageStart() + chosen.seconds],
    silence: (Date.now() - heard) / 1000,
    failed: feeds.network.failed || feeds.trend.failed || feeds.pair.failed || feeds.eeg.failed,
    absence: chosen.time === null ? "No result yet" : gone,
    frame: feeds.network.data,
    graph: graph(),
    trend: feeds.trend.data,
    eeg: feeds.eeg.data,
    charts: feeds.anatomy.data?.charts,
    zone: new Set(feeds.zone.data?.channels),
    episodes: episodes(),
    earlier: feeds.episodes.data?.earlier ?? [],
    episode: feeds.episode.data?.episode === chosen.opened ? feeds.episode.data : null,
    sums,
    evidence: feeds.pair.data,
    asking: feeds.pair.pending,
    spectra: feeds.spectra.data,
    refitting: feeds.spectra.pending && !feeds.spectra.failed,
    tracks: feeds.tracks.map((feed) => feed.data),
  };
}

function draw() {
  if (!dirty.size) return;
  nextFrame();
  if (innerWidth < 100) return; // for an instant, while a browser takes a picture of the whole page
  const [now, began] = [view(), performance.now()];
  for (const name of [...dirty]) {
    if (performance.now() - began > FRAME_MS) break;
    dirty.delete(name);
    panels[name](now, act);
  }
  document.querySelector("main").ariaBusy = dirty.size > 0;
  showHealth(now);
  showTip();
}

const clamp = (value, low, high) => Math.max(Math.min(value, high), low);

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

const pageStart = (start = chosen.page ?? Infinity) => clamp(start, state.t_start, state.t_end - chosen.seconds);

/** Ask for the traces and the episodes. An answer is asked for again only while it can change. */
function refreshReading(frame) {
  const { seconds, highpass, lowpass, cleaned, opened, spectrum, zoneText, epochs } = chosen;
  const upTo = (time) => [state.run, Math.min(time, state.t_end)];
  const pageAt = (start) => {
    const near = episodes().filter((each) => each.t_onset <= start + seconds && start <= each.t_latest);
    return [{ start, seconds, highpass, lowpass, cleaned, episode: opened }, [upTo(start + seconds), near.map((each) => [each.seq, each.t_onset, each.review])]];
  };
  const paged = range && frame?.type !== "erp";
  feeds.eeg.want(...(paged ? pageAt(pageStart()) : [null]));
  if (paged && !feeds.eeg.pending && !feeds.network.pending && (chosen.page !== null || state.condition === "stored")) {
    const beside = [seconds, -seconds].map((step) => pageStart(pageStart() + step));
    feeds.eeg.prepare(beside.filter((start) => start !== pageStart()).map(pageAt));
  }
  const channels = [state.run, state.status?.channels.join(), state.status?.space, state.t_end === null];
  if (frame || !feeds.anatomy.data) feeds.anatomy.want({}, [channels, frame?.channels.join()]);
  feeds.zone.want(zoneText ? { zone: zoneText } : null, [channels, episodes().length > 0]);
  feeds.episodes.want({}, [state.run, state.episode_revision, state.earlier_revision, state.review_revision]);
  const each = episodes().find(({ episode }) => episode === opened);
  const query = each && { episode: opened, channel: spectrum, zone: feeds.zone.data ? zoneText : "" };
  feeds.episode.want(query ?? null, each && [state.run, each.seq, state.review_revision]);
  for (const [name, [start, stop]] of Object.entries(epochs)) {
    sums[name] ??= new Feed("epoch", redraw("epochs"), 120);
    sums[name].want({ start, stop }, upTo(stop));
  }
}

function refresh() {
  if (!state) return;
  range = visibleRange();
  const { time, pair } = chosen;
  const frame = feeds.network.data;
  const newest = [state.run, state.revision];
  feeds.network.want({ time, nearest: true }, time === null ? newest : state.run);
  const growing = range && range.stop >= state.t_end ? newest : state.run;
  feeds.trend.want(range, growing);
  refreshReading(frame);
  if (pair && frame && !pair.every((name) => frame.channels.includes(name))) return choose({ pair: null });
  const ends = pair && frame && !frame.evoked ? { a: pair[0], b: pair[1], time: frame.t_start } : null;
  feeds.pair.want(ends, state.run);
  feeds.spectra.want(frame?.type === "window" ? ends : null, state.run);
  feeds.tracks.forEach((feed, k) => {
    feed.want(pair && !["sparse", "network"].includes(frame?.type) && range ? { ...range, channel: pair[k], most: 150 } : null, growing);
  });
  showControls(chosen, state);
  if (state.status || state.condition === "stored") writeAddress(state.run, chosen);
}

function choose(changes) {
  Object.assign(chosen, changes);
  if ("time" in changes) resume = false;
  if (changes.answered) sessionStorage.setItem("answered", JSON.stringify(chosen.answered));
  refresh();
  const affected = Object.keys(changes).map((name) => AFFECTED[name]);
  redraw(...(affected.every(Boolean) ? affected.flat() : []))();
}

/** The page stays put if it shows the time already. */
function seek(wanted, page = null) {
  if (!range) return;
  const [time, start] = [clamp(wanted, state.t_start, state.t_end - 1e-3), pageStart()];
  const shown = start <= time && time < start + chosen.seconds;
  choose({ time, page: pageStart(page ?? (shown ? start : Math.round(time - chosen.seconds / 2))) });
}

/** Move the page, and the chosen window with it. */
function turn(seconds) {
  if (!range) return;
  const page = pageStart(pageStart() + seconds);
  if (page !== pageStart()) seek((chosen.time ?? feeds.network.data?.t_start ?? state.t_end) + page - pageStart(), page);
  else if (seconds > 0 && state.condition !== "stored") act.latest();
}

/** Returns what is wrong with the text, if anything. */
function goTo(text) {
  if (!range) return "There is no result yet.";
  const time = parseTime(text, state.clock, state.t_start);
  if (!(state.t_start - 1 < time && time <= state.t_end)) return `Give seconds from ${spanText(state.t_start, state.t_end)}, or a time as on the axis.`;
  seek(time, time - chosen.seconds / 2);
}

/** Explain a pair, and hold its window. With one name, the partner is the channel that it most probably drives. */
function pick(a, b, time = chosen.time === null ? feeds.network.data?.t_start : null) {
  const { channels = [], probability, arrows } = graph() ?? {};
  const from = channels.indexOf(a);
  if (from < 0) return;
  const others = [...channels.keys()].filter((k) => k !== from);
  others.sort((i, j) => probability[j][from] - probability[i][from]);
  const target = arrows.find(([source]) => source === from)?.[1] ?? others[0];
  const following = chosen.time === null || resume;
  if (time !== null) seek(time);
  resume = following;
  choose({ pair: [a, b && b !== a ? b : channels[target]] });
}

/** Go to the next window that is held, or from the last to the latest. Quick steps wait their turn. */
function step(direction) {
  const move = async () => {
    if (!range || (direction > 0 && chosen.time === null)) return;
    const shown = (chosen.time === null || !feeds.network.pending) && feeds.network.data;
    const next = await get("step", { time: shown ? shown.t_start : (chosen.time ?? state.t_end), direction });
    if (next) seek(next.t_start);
    else if (direction > 0 && state.condition !== "stored") act.latest();
  };
  stepping = stepping.then(move).catch(() => {}); // the banner tells of a lost server
}

/** Opening an episode that still goes on leaves the rest of the page live. */
function open(number) {
  const episode = episodes().find((each) => each.episode === number);
  if (episode && state.condition !== "stored" && !isAnswered(episode, view())) acknowledge([episode]);
  choose({ opened: number, spectrum: null, episodeGain: 0, answered: [...chosen.answered, alertKey({ run: state.run, episode: number })] });
  if (!episode) return;
  if (episode.t_end !== null || state.condition === "stored") seek(episode.t_onset + 1, Math.floor(episode.t_onset - LEAD_IN));
  scrollTo({ top: 0 });
}

const act = {
  choose,
  seek,
  turn,
  pick,
  step,
  open,
  goTo,
  home: () => range && seek(state.t_start, state.t_start),
  closePair: () => choose({ pair: null, ...(resume && { time: null, page: null }) }),
  holdGain: () => choose({ spacing: chosen.spacing ? null : suitable }),
  latest: () => (state?.condition === "stored" ? seek(state.t_end) : choose({ time: null, page: null })),
  gain: (direction) => suitable && choose({ spacing: stepped(chosen.spacing ?? suitable, direction) }),
  openNext(direction) {
    const at = episodes().findIndex(({ episode }) => episode === chosen.opened);
    const next = at < 0 ? episodes().at(Math.min(direction, 0)) : episodes()[at + direction];
    if (next) open(next.episode);
  },
  select(...ends) {
    if (!range) return;
    const [from, to] = ends.map((time) => Math.round(10 * clamp(time, state.t_start, state.t_end)) / 10).sort((a, b) => a - b);
    choose({ selection: from < to ? [from, to] : null });
  },
  setEpoch(name, span) {
    const epochs = { ...chosen.epochs, [name]: span };
    if (!span) delete epochs[name];
    delete sums[name];
    choose({ epochs, selection: null });
  },
};

/** Start from the address, or else from the run's own settings. A stored run opens at its first episode, or its start. */
function begin({ run, condition, status, onset_zone, epochs: stored, t_start, episode_revision }) {
  const { epochs = {}, baseline } = status?.config.evidence ?? {};
  const own = { zoneText: onset_zone, epochs: { ...epochs, ...(baseline && { baseline }), ...stored } };
  const given = readAddress(run);
  const atStart = !episode_revision && status?.engine !== "erp";
  Object.assign(chosen, perRun(), own, condition === "stored" && { span: 0, time: atStart ? t_start : null }, given);
  chosen.page ??= chosen.time && chosen.time - chosen.seconds / 2;
  greeted = "time" in given || "opened" in given;
  [range, suitable, feeds.eeg.data, feeds.episodes.data, byId("zone").value] = [null, null, null, null, chosen.zoneText];
  document.body.classList.toggle("stored", condition === "stored");
  redraw()();
}

async function poll() {
  const asked = Date.now();
  const fresh = await get("state").catch(({ status }) => void (denied = status === 401));
  if (fresh) {
    denied = false;
    if (fresh.run !== state?.run || (fresh.status && !state.status)) begin(fresh);
    const told = ({ condition, status, acknowledged }) => [condition, acknowledged, status?.examined_seconds, status?.unexamined_seconds].join();
    if (state && told(fresh) !== told(state)) redraw("alert", "episodes", "trend")();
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
connectControls(chosen, act);
addEventListener("resize", redraw());
addEventListener("hashchange", () => location.reload());
document.addEventListener("visibilitychange", () => showHealth(view()));
setInterval(() => showHealth(view()), POLL_MS);
setTheme(prefersDark.matches);
poll();
