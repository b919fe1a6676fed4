// The list of episodes, and the alert when one starts.

import { button, byId, element, fill } from "./dom.js";
import { acknowledge } from "./review.js";
import { durationText } from "./time.js";

export const alertKey = ({ run, episode }) => `${run}/${episode}`;

/** In this tab, or in any browser. */
export const isAnswered = (each, { state, answered }) =>
  answered.includes(alertKey(each)) || state?.acknowledged.some(([run, episode]) => run === each.run && episode === each.episode);

/** Once nothing is heard of the samples, nobody knows that an episode still goes on. */
const goesOn = ({ t_end }, state) =>
  t_end === null && !["stale", "stalled", "stopped", "failed", "finished"].includes(state?.condition);

function lasting(episode, state) {
  const { t_onset, t_end, t_latest, ended } = episode;
  if (goesOn(episode, state)) return "going on";
  return `${Number(((t_end ?? t_latest) - t_onset).toFixed(1))} s${["quiet", "marker"].includes(ended) ? "" : " or more"}`;
}

/** The alert stays until it is answered, even through a restart of the analysis. */
export function showAlert({ state, episodes, earlier, answered }, act) {
  const all = state?.condition === "stored" ? [] : [...earlier, ...episodes];
  const news = all.filter((each) => !isAnswered(each, { state, answered }));
  const latest = news.at(-1);
  byId("alert").hidden = !latest;
  if (!latest) return;
  const past = earlier.includes(latest);
  const name = `Episode ${latest.episode}${past ? ` of an earlier run of ${latest.stream}` : ""}`;
  const course = goesOn(latest, state) ? "is going on" : `lasted ${lasting(latest, state)}`;
  const long = latest.prolonged ? " Over five minutes, it may be status epilepticus." : "";
  const more = news.length > 1 ? ` There are ${news.length - 1} more that you have not seen.` : "";
  const [start, where] = latest.onset_seen === false ? ["was under way", "Onset"] : ["began", "Likeliest onset:"];
  const text = `${name} ${start} at ${latest.onset} and ${course}. ${where} ${latest.place}.${long}${more}`;
  if (byId("alert-text").textContent !== text) byId("alert-text").textContent = text;
  byId("alert-show").hidden = past;
  byId("alert-show").onclick = () => act.open(latest.episode);
  byId("alert-dismiss").onclick = () => {
    acknowledge(news);
    act.choose({ answered: all.map(alertKey) });
  };
}

function examined({ config, examined_seconds, unexamined_seconds }) {
  if (!config.episodes?.detect) return "The detector did not run.";
  return `Examined: ${durationText(examined_seconds ?? 0)}. Not examined: ${durationText(unexamined_seconds ?? 0)}.`;
}

export function showEpisodes({ state, episodes, opened }, act) {
  const status = state?.status;
  const none = status?.config.episodes?.detect ? "None has been detected." : "None.";
  byId("episodes-note").textContent = episodes[0]?.caution ?? (status ? none : "");
  byId("examined").textContent = status ? examined(status) : "";
  const rows = episodes.map((each) => [each.episode, each.onset, lasting(each, state), each.source, each.review ? `${each.review.toUpperCase()}. ${each.place}` : each.place]);
  const grown = state?.condition !== "stored" && rows.length > byId("episodes").children.length;
  fill(byId("episodes"), [rows, opened], () =>
    rows.map(([number, ...cells]) => {
      const row = button("", () => act.open(number === opened ? null : number), number === opened);
      row.append(...[`Episode ${number}`, ...cells].map((cell) => element("span", "", cell)));
      return element("li", "", row);
    }),
  );
  if (grown) byId("episodes").scrollTop = byId("episodes").scrollHeight;
}
