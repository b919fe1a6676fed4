// The chosen channels' synaptic parameters over time, and how surprising each window was.

import { theme } from "./canvas.js";
import { drawCharts } from "./chart.js";
import { byId, key } from "./dom.js";
import { timeTicks } from "./time.js";

/** Lay values at the middle of each row, with a break wherever results are missing. */
function laid({ t_start, t_end }, holes, columns) {
  const series = { x: [], ...Object.fromEntries(Object.keys(columns).map((name) => [name, []])) };
  const add = (time, row) => {
    series.x.push(time);
    for (const name in columns) series[name].push(columns[name][row] ?? null);
  };
  const broken = (r) =>
    holes.some((hole) => hole.t_end > t_end[r - 1] && hole.t_start < t_start[r]);
  t_start.forEach((start, r) => {
    const [first, last] = [r === 0 || broken(r), r === t_start.length - 1 || broken(r + 1)];
    if (first) [null, r].forEach((row) => add(start, row));
    add((start + t_end[r]) / 2, r);
    if (last) add(t_end[r], r);
  });
  return series;
}

/** Draw a series in grey, and over it in colour wherever the data decided it. */
function shaded(series, colour) {
  if (!series.doubtful?.some(Boolean)) return [{ ...series, colour }];
  // A row's colour reaches halfway to its neighbours, so that one sound row alone is seen.
  const sound = { x: [], y: [], low: [], high: [], colour };
  series.x.forEach((_, r) => {
    for (const other of [r - 1, r, r + 1]) {
      const near = Number.isFinite(series.y[other]) ? other : r;
      sound.x.push((series.x[r] + series.x[near]) / 2);
      for (const name of ["y", "low", "high"]) {
        const hidden = series.doubtful[r] || series.y[r] === null;
        sound[name].push(hidden ? null : (series[name][r] + series[name][near]) / 2);
      }
    }
  });
  return [{ ...series, colour: theme().missing }, sound];
}

export function showParameters({ state, pair, tracks: answers, trend, range }) {
  // An answer about the pair chosen before must not be drawn under this pair's names.
  const tracks = answers.map((track, k) => (track && track.channel === pair?.[k] ? track : null));
  const known = tracks.find(Boolean);
  byId("parameters-card").hidden = !(known && pair && range);
  if (byId("parameters-card").hidden) return;
  const chart = (title, columns) => ({
    title,
    series: tracks.flatMap((track, k) =>
      track ? shaded(laid(track, trend?.holes ?? [], columns(track)), theme().series[k]) : [],
    ),
    xRange: [range.start, range.stop],
    xTicks: (start, stop, most) => timeTicks(start, stop, 0.7 * most, trend?.clock ?? state.clock),
    rules: (trend?.markers ?? []).filter((marker) => marker.rare).map((marker) => marker.time),
  });
  const charts = known.shown.map((name) => {
    const k = known.parameters.indexOf(name);
    const column = (rows) => rows.map((row) => row[k]);
    return chart(name.replaceAll("_", " "), ({ value, low, high, doubtful }) => ({
      y: column(value),
      low: column(low),
      high: column(high),
      doubtful: column(doubtful),
    }));
  });
  if (known.surprise) charts.push(chart("surprise", ({ surprise }) => ({ y: surprise ?? [] })));
  const method = known.surprise ? "tracked from window to window" : "each window fitted alone";
  byId("parameters-key").replaceChildren(`with 90% intervals; ${method}; grey is prior or misfit`, ...key(pair));
  drawCharts(byId("parameters"), charts);
}
