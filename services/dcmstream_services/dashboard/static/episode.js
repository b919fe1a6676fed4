// One episode: its traces in order of recruitment, a spectrogram, the ranking, and its stages.

import { chartOf, drawAnatomy } from "./anatomy.js";
import { pointable } from "./canvas.js";
import { bar, button, byId, driveText, element, figure, fill, table } from "./dom.js";
import { stepped } from "./eeg.js";
import { driveDots, driveScale } from "./network.js";
import { drawSpectrogram } from "./spectrogram.js";
import { secondsText, spanText } from "./time.js";
import { drawAbsence, drawTraces } from "./traces.js";

const MOST_RANKED = 10;
const GONE = "Its samples are not held";

async function showTraces({ episode, episodes, zone, episodeGain }, act) {
  const [canvas, page] = [byId("episode-traces"), episode.traces];
  if (!page) return drawAbsence(canvas, GONE);
  let spacing = page.spacing;
  for (let k = 0; k < Math.abs(episodeGain); k++) spacing = stepped(spacing, episodeGain);
  const order = [...page.channels.keys()];
  const lane = Math.min(Math.floor(400 / (order.length + 1)), 44);
  const joined = episode.channels.map((name, k) => [name, episode.recruited[k]]).filter(([, time]) => time !== null);
  const drawn = await drawTraces(canvas, page, { order, lane, spacing, episodes, joined, zone });
  if (!drawn) return;
  const some = order.length < episode.channels.length ? `${order.length} of ${episode.channels.length}` : "All";
  byId("episode-traces-title").textContent = `${some} channels, in order of recruitment. ${page.caption}`;
  canvas.ariaLabel = `Traces in order of recruitment: ${page.labels.join(", ")}`;
  pointable(canvas, drawn.find, ({ time, name }) => (act.seek(time), name && act.choose({ spectrum: name })));
}

function showSpectrogram({ episode, episodes }, act) {
  const [canvas, power] = [byId("spectrogram"), episode.spectrogram];
  byId("spectrogram-title").textContent = power
    ? `Power of ${episode.labels[episode.channels.indexOf(power.channel)]}, against ${power.relative ? "the time before the onset" : "its median"}`
    : "Power";
  if (power) drawSpectrogram(canvas, power, episodes, episode.traces?.labels ?? [], act.seek);
  else drawAbsence(canvas, GONE);
}

function rankingTable({ episode, zone }, act) {
  const top = Math.max(...episode.onset_score, 1e-9);
  const rows = episode.ranking.slice(0, MOST_RANKED).map((name) => {
    const k = episode.channels.indexOf(name);
    const pick = button(episode.labels[k], () => act.choose({ spectrum: name }), name === episode.spectrogram?.channel);
    pick.classList.toggle("in-zone", zone.has(name));
    const [score, joined] = [episode.onset_score[k], episode.recruited[k]];
    const ranks = [...new Set(episode.rank_interval[k] ?? [])].join("–");
    const drives = [episode.drive[k], episode.drive_reversed[k]].map(driveText);
    return [pick, bar(Math.max(score, 0) / top), score.toFixed(2), ranks, joined === null ? "no rise" : secondsText(joined), episode.band[k] ?? "–", ...drives];
  });
  return table(episode.onset_seen === false ? "Most involved; the onset was not recorded" : "Likeliest onset zone", ["channel", "score", "", "rank (90%)", "joined", "band", "drive", "reversed"], rows);
}

function showScores({ episode, chartKind, zone }, act) {
  const top = Math.max(...episode.onset_score, 1);
  const dot = (name) => {
    const k = episode.channels.indexOf(name);
    const [score, joined] = [episode.onset_score[k], episode.recruited[k]];
    const text = `score ${figure(score)}, ${joined === null ? "no lasting rise in power" : `joined at ${secondsText(joined)}`}`;
    return { share: score === null ? null : Math.max(score, 0) / top, text };
  };
  const chart = chartOf(episode.charts, chartKind);
  drawAnatomy(byId("scores"), chart, { dot, zone, pick: (name) => act.choose({ spectrum: name }) });
  byId("scores-caption").textContent = `Colour is the onset score, from 0 to ${top.toFixed(1)}. ${chart.caption}`;
}

function showStages({ episode, chartKind, zone }, act) {
  const { channels, stages } = episode;
  const top = driveScale(stages.map(({ drive }) => drive));
  const panels = stages.map((stage) => {
    const arrows = stage.arrows.map((ends) => ends.map((k) => channels[k])).map((ends) => ({ ends, text: ends.join(" → ") }));
    const canvas = Object.assign(element("canvas"), { role: "img" });
    canvas.ariaLabel = `${stage.name}: ${arrows.map(({ text }) => text).join(", ") || "no standing link"}`;
    const title = element("h3", "", `${stage.name} `, element("small", "", `${spanText(stage.t_start, stage.t_end)}, ${stage.text}`));
    const pick = (a, b) => b && act.pick(a, b, stage.t_end - 1e-3);
    const options = { dot: driveDots({ ...stage, channels }, top), arrows, zone, pick };
    return { node: element("div", "", title, canvas), canvas, options };
  });
  byId("stages").replaceChildren(...panels.map(({ node }) => node));
  for (const { canvas, options } of panels) drawAnatomy(canvas, chartOf(episode.charts, chartKind), options);
  byId("stages-caption").textContent = stages.length
    ? `Colour is mean drive, from 0 to ${top.toPrecision(2)}. An arrow is a direct link that stands through the stage.`
    : "No window of it has a network of all channels.";
}

export function showEpisode(now, act) {
  const { episode, zone } = now;
  byId("episode").hidden = !episode;
  if (!episode) return;
  byId("findings").replaceChildren(element("b", "", episode.when), ` ${episode.where} ${episode.course} `, element("span", "in-zone", episode.zone));
  const shown = [episode.episode, episode.seq, episode.spectrogram?.channel, [...zone]];
  fill(byId("episode-ranking"), shown, () => [rankingTable(now, act)]);
  for (const show of [showTraces, showSpectrogram, showScores, showStages]) show(now, act);
}
