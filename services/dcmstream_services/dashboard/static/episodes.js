// The list of episodes, and the alert when one starts.

import { button, byId, element, fill } from "./dom.js";

function lasting({ t_onset, t_end, ended }) {
  if (t_end === null) return "going on";
  return `${Number((t_end - t_onset).toFixed(1))} s${["cut off", "too long"].includes(ended) ? " or more" : ""}`;
}

/** The alert stays until it is answered, so that an episode is not missed by looking away. */
export function showAlert({ state, episodes, answered }, act) {
  const news = state?.condition === "stored" ? [] : episodes.filter(({ episode }) => !answered.includes(episode));
  const latest = news.at(-1);
  byId("alert").hidden = !latest;
  if (!latest) return;
  const course = latest.t_end === null ? "is going on" : `lasted ${lasting(latest)}`;
  const more = news.length > 1 ? ` There are ${news.length - 1} more that you have not seen.` : "";
  const text = `Episode ${latest.episode} began at ${latest.onset} and ${course}. Likeliest onset: ${latest.place}.${more}`;
  if (byId("alert-text").textContent !== text) byId("alert-text").textContent = text;
  byId("alert-show").onclick = () => act.open(latest.episode);
  byId("alert-dismiss").onclick = () => act.choose({ answered: episodes.map(({ episode }) => episode) });
}

export function showEpisodes({ state, episodes, opened }, act) {
  const settings = state?.status?.config.episodes;
  const none = !state?.status ? "" : settings?.detect ? "None has been detected." : "None. The detector did not run.";
  byId("episodes-note").textContent = episodes.length ? episodes[0].caution : none;
  const rows = episodes.map((each) => [each.episode, each.onset, lasting(each), each.source, each.place]);
  fill(byId("episodes"), [rows, opened], () =>
    rows.map(([number, ...cells]) => {
      const row = button("", () => act.open(number === opened ? null : number), number === opened);
      row.append(...[`Episode ${number}`, ...cells].map((cell) => element("span", "", cell)));
      return element("li", "", row);
    }),
  );
}
