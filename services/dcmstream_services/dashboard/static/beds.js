// The list of beds, each with its health and its open alerts.

import { get } from "./api.js";
import { byId, count, element, fill, table } from "./dom.js";
import { durationText } from "./time.js";

const POLL_MS = 1000;
const MOST_ALERTS = 3;
const CONDITIONS = {
  live: ["", "Live"],
  stored: ["", "Stored run, not live"],
  waiting: ["warn", "Waiting for results"],
  finished: ["warn", "Finished, not live"],
  behind: ["alarm", "BEHIND"],
  stale: ["alarm", "STALE: results have stopped"],
  stalled: ["alarm", "STALE: no samples"],
  stopped: ["alarm", "STALE: stopped"],
  failed: ["alarm", "STALE: failed"],
};

function health({ condition, refused, age, problem }) {
  const [kind, text] = refused ? ["alarm", "STALE: the connection is refused"] : CONDITIONS[condition];
  const last = kind && age !== null ? `. Last result ${durationText(age)} ago` : "";
  return element("span", kind || (problem ? "warn" : ""), text + last + (problem ? `. ${problem}` : ""));
}

/** A detector's last word means nothing once its results have stopped. */
function detector({ condition, refused, detector: state }) {
  if (condition === "stored") return "–";
  const known = ["live", "behind"].includes(condition) && !refused && state;
  return element("span", known === "watching" ? "" : "warn", known || "not known to be watching");
}

function alerts({ alerts: open, condition }) {
  if (!open.length) return condition === "stored" ? "–" : "none";
  const lines = open.slice(-MOST_ALERTS).map(({ episode, onset, prolonged }) => `Episode ${episode} at ${onset}${prolonged ? ", prolonged" : ""}`);
  if (open.length > MOST_ALERTS) lines.push(`and ${open.length - MOST_ALERTS} earlier`);
  return element("div", "alarm", ...lines.map((line) => element("div", "", line)));
}

function row(bed, k) {
  const link = Object.assign(element("a", "", bed.stream || bed.source), { href: `beds/${k + 1}/` });
  return [
    element("div", "", link, element("div", "caption", bed.source)),
    health(bed),
    detector(bed),
    alerts(bed),
    `${bed.n_seizures}${bed.n_unreviewed ? ` (${bed.n_unreviewed} to review)` : ""}`,
    bed.dropped === null ? "–" : `${count(bed.dropped, "dropped window")}, ${count(bed.gaps, "gap")}`,
  ];
}

async function poll() {
  let why = "STALE: the dashboard's server does not answer. Trying again…";
  const answer = await get("beds").catch(({ status }) => {
    if (status === 401) why = "This dashboard needs its token. Open the address again with ?token=…";
  });
  setTimeout(poll, POLL_MS);
  Object.assign(byId("beds-banner"), { hidden: Boolean(answer), textContent: why });
  byId("beds").className = answer ? "" : "stale";
  if (!answer) return void (document.title = "STALE: beds");
  const rows = answer.beds.map(row);
  const head = ["bed", "health", "detector", "open alerts", "episodes known here", "lost"];
  fill(byId("beds"), rows.flat().map((cell) => cell.textContent ?? cell), () => [table("", head, rows)]);
  document.title = `${answer.beds.some((bed) => bed.alerts.length) ? "⚠ Episode: " : ""}Beds: dcmstream`;
}

document.documentElement.classList.toggle("dark", matchMedia("(prefers-color-scheme: dark)").matches);
poll();
