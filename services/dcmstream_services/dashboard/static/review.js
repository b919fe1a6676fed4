// The reviewer's card: what is said here is stored with the run, beside the original.

import { get, post } from "./api.js";
import { button, byId, count, element, fill } from "./dom.js";
import { spanText } from "./time.js";

const POLL_MS = 2000; // others may be reviewing too

let log = { reviews: [], unstored: null };
let shown = null; // the view that the card was last drawn from
let busy = false;

const say = (text, className = "") => Object.assign(byId("review-result"), { textContent: text, className });

async function readLog() {
  log = (await get("reviews", {}, 10, (why) => say(why, "error")).catch(() => null)) ?? log;
  if (shown) showReview(shown);
}

/** Store entries in turn, and stop at the first that is refused. */
async function store(run, ...entries) {
  busy = true;
  say("Storing…");
  showReview(shown);
  try {
    const [reviewer, text] = [byId("reviewer").value.trim(), byId("review-note").value.trim()];
    for (const entry of entries) await post("review", { run, reviewer, text, ...entry });
    byId("review-note").value = "";
    say("Stored.");
  } catch (error) {
    say(error.message, "error");
  }
  busy = false;
  await readLog();
}

/** Answer alerts for every browser. If that cannot be stored, the card opens and says so. */
export async function acknowledge(alerts) {
  for (const { run, episode } of alerts) {
    await post("review", { run, episode, action: "acknowledge", reviewer: byId("reviewer").value.trim() }).catch((error) => {
      byId("review-card").open = true;
      say(`Episode ${episode} was acknowledged only in this tab. ${error.message}`, "error");
    });
  }
}

function choices({ opened, selection, epochs, zoneText }) {
  const [start, stop] = selection ?? [];
  const episode = opened === null ? "the open episode" : `episode ${opened}`;
  const span = selection ? spanText(start, stop) : "the chosen seconds";
  const spans = Object.entries(epochs).map(([text, [start, stop]]) => ({ action: "epoch", text, start, stop }));
  return [
    [`Accept ${episode}`, opened !== null && [{ action: "accept", episode: opened }]],
    [`Reject ${episode}`, opened !== null && [{ action: "reject", episode: opened }]],
    [`Retime it to ${span}`, opened !== null && selection && [{ action: "retime", episode: opened, start, stop }]],
    [`Add ${span} as an episode`, selection && [{ action: "add", start, stop }]],
    [`Mark ${span} as artefact`, selection && [{ action: "artefact", start, stop }]],
    ["Store my epochs", spans.length > 0 && spans],
    ["Store my onset zone", zoneText !== "" && [{ action: "zone", text: zoneText }]],
  ];
}

function entryRow(run, { number, wall_time, reviewer, words, withdrawn, action }) {
  const text = `${number}. ${new Date(1000 * wall_time).toLocaleString()}: ${words}${reviewer && `, by ${reviewer}`} `;
  const undo = withdrawn || action === "withdraw" ? "" : button("Withdraw", () => store(run, { action: "withdraw", entry: number }));
  return element("li", "", element(withdrawn ? "s" : "span", "", text), undo);
}

export function showReview(view) {
  shown = view;
  const run = view.state?.run;
  const offered = choices(view).map(([text, entries]) => [text, !busy && !log.unstored && entries]);
  fill(byId("review-actions"), [offered, run], () =>
    offered.map(([text, entries]) => Object.assign(button(text, () => store(run, ...entries)), { disabled: !entries })),
  );
  fill(byId("review-log"), [log.reviews, run], () => log.reviews.toReversed().map((entry) => entryRow(run, entry)));
  byId("review-count").textContent = log.unstored ? "Not available" : `${count(log.reviews.length, "item")} stored`;
  byId("review-help").textContent =
    log.unstored ?? "Open an episode above, or drag across the trend or the EEG to choose seconds. The original is always kept.";
  byId("to-patient").href = `patient?${new URLSearchParams({ zone: view.zone.size ? view.zoneText : "" })}`;
  byId("to-patient").hidden = Boolean(log.unstored);
}

byId("to-beds").hidden = !/\/beds\/\d+\/$/.test(location.pathname);
(async function poll() {
  await readLog();
  setTimeout(poll, POLL_MS);
})();
