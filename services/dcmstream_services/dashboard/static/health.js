// The state that must not be missed: the banner, and the counts beside the title.

import { byId, count, element } from "./dom.js";
import { durationText, secondsText, timeText } from "./time.js";

const NAMED = 6;
const SILENCE = 3; // s without an answer from the server

/** What each state of the detector means, where that needs a banner. */
const NOT_WATCHING = {
  "no signal": "most channels carry no signal",
  interrupted: "the samples are broken up by gaps",
  "low signal": "the signal is far below its baseline",
  "gain changed": "the amplifier's gain seems to have changed",
  "prolonged episode": "an episode has lasted over five minutes, and may hide another",
};

/** Return the banner's class and text, and whether the latest result is out of date. */
function headline({ state, silence, failed, denied }) {
  if (denied) return ["alarm", "This dashboard needs its token. Open the address again with ?token=… in place of all from #.", true];
  if (!state) return ["", "Connecting…"];
  const stored = state.condition === "stored";
  if (silence > SILENCE || failed) {
    const cause = "the dashboard's server does not answer. Trying again…";
    return ["alarm", stored ? `No connection: ${cause}` : `STALE: ${cause}`, true];
  }
  const age = state.age === null ? null : state.age + silence;
  const last = age === null ? "" : ` The last result is ${durationText(age)} old.`;
  const problem = state.status?.problem;
  if (state.refused) {
    const cause = `${state.source} refuses the connection. Check --key and --server-key.`;
    return ["alarm", `STALE: ${cause}${last}`, true];
  }
  const doubt = NOT_WATCHING[state.status?.detector];
  const trouble = [problem, doubt && `A seizure may go unnoticed: ${doubt}.`].filter(Boolean).join(". ");
  return {
    stored: ["", "Stored run. This is not live."],
    waiting: ["warn", problem ? `${problem}.` : `Waiting for results from ${state.source}…`],
    finished: ["", `The run has finished, so this view is stale.${last}`],
    stopped: ["alarm", `STALE: the run was stopped.${last}`, true],
    failed: ["alarm", `STALE: the run has failed. ${problem ?? ""}${last}`, true],
    stalled: ["alarm", `STALE: no samples are arriving.${last}`, true],
    stale: ["alarm", `STALE: results have stopped.${last}`, true],
    behind: ["alarm", `BEHIND: results come ${durationText(state.lag)} after the signal.`],
    live: trouble ? ["warn", trouble] : ["live", "● Live"],
  }[state.condition];
}

/** A noisy contact that is itself a bad channel has its chip already. */
function artefactChips({ artefacts = [], channels, labels }) {
  const found = new Map();
  for (const { kind, text, channels: names } of artefacts) {
    if (kind === "noisy_contact" && channels.includes(names[0])) continue;
    const short = kind === "noisy_contact" ? [] : names.map((name) => labels[channels.indexOf(name)] ?? name);
    found.set(text, new Set([...(found.get(text) ?? []), ...short]));
  }
  return [...found].slice(0, NAMED).map(([text, names]) => {
    const where = names.size > 2 ? count(names.size, "channel") : [...names].join(", ");
    return [text + (where && `: ${where}`), true, [...names].join(", ")];
  });
}

function qualityChips(frame) {
  const bad = frame.labels
    .map((name, k) => `${name} (${frame.status[k]})`)
    .filter((_, k) => frame.status[k] !== "ok");
  const names = bad.slice(0, NAMED).join(", ") + (bad.length > NAMED ? ", …" : "");
  const poor = new Set(frame.poor.map((ends) => ends.toSorted().join())).size;
  return [
    bad.length && [count(bad.length, "bad channel") + (names && `: ${names}`), bad.length, bad.join(", ")],
    poor && [count(poor, "poor fit"), poor, "Pairs in this window that the model does not describe well, or whose fit did not converge"],
    ...artefactChips(frame),
    frame.skipped?.length && [`pairs of ${count(frame.skipped.length, "channel")} skipped`, true, frame.skipped.join(", ")],
    frame.failed && [count(frame.failed, "failed fit"), true],
  ];
}

function chips({ state, frame }, fresh) {
  const { status, lag } = state;
  const leftOut = Object.entries(status?.left_out ?? {}).map(([name, why]) => `${name} (${why})`);
  const running = fresh || ["waiting", "stalled"].includes(state.condition);
  const rate = status?.measured_sfreq ?? status?.sfreq;
  return [
    status && rate && [`${status.engine}, ${status.channels.length} channels, ${+rate.toFixed(1)} Hz`],
    running && status?.detector && [`detector: ${status.detector}`, status.detector !== "watching"],
    fresh && lag !== null && [`lag ${lag.toFixed(1)} s`, lag > state.stale_after / 2],
    status?.dropped && [count(status.dropped, "dropped window"), status.dropped],
    status?.gaps && [count(status.gaps, "gap"), status.gaps],
    leftOut.length && [`${leftOut.length} left out`, false, leftOut.join(", ")],
    ...(frame ? qualityChips(frame) : []),
  ].filter(Boolean);
}

let shown = "";

export function showHealth(view) {
  const { state, time, frame } = view;
  let [kind, text, stale = false] = headline(view);
  const fresh = !view.denied && !view.failed && view.silence <= SILENCE && ["live", "behind"].includes(state?.condition);
  if (time !== null && state && state.condition !== "stored") {
    const at = frame?.t_start ?? time;
    if (kind === "live") text = "";
    if (kind !== "alarm") kind = "warn";
    const back = `Looking back at ${timeText(at, frame?.clock ?? state.clock)} (${secondsText(at)}).`;
    text = text ? `${text} ${back}` : `${back} Press Latest to return.`;
  }
  const items = state ? chips(view, fresh) : [];
  const flag = byId("alert").hidden ? "" : "⚠ Episode: ";
  const key = JSON.stringify([kind, text, items, flag, state?.stream, state?.note]);
  if (key === shown) return;
  shown = key;
  Object.assign(byId("banner"), { className: kind, textContent: text, title: text });
  document.body.classList.toggle("stale", stale && time === null);
  byId("title").textContent = state?.stream || "dcmstream";
  document.title = `${flag}${state?.stream ?? ""} dcmstream`;
  const note = (state?.note ?? "").replaceAll("->", "→").split("\n").filter(Boolean);
  byId("note").replaceChildren(...note.map((line) => element("span", "", line)));
  byId("note").hidden = !note.length;
  byId("health").replaceChildren(
    ...items.map(([words, warn, title = ""]) =>
      Object.assign(element("li", warn ? "warn" : "", words), { title }),
    ),
  );
}
