// An evoked-response fit: measured against fitted waves, the networks compared, and the estimates.

import { theme } from "./canvas.js";
import { drawCharts } from "./chart.js";
import { bar, byId, chance, count, estimate, figure, key, table } from "./dom.js";

function waves(fit) {
  const x = fit.times.map((time) => 1000 * time);
  const peak = fit.measured.flat(2).reduce((most, value) => Math.max(most, Math.abs(value)), 0);
  const power = 3 * Math.floor(Math.log10(peak || 1) / 3);
  const unit = power ? ` (× 1e${power})` : "";
  return fit.channels.map((name, c) => ({
    title: `${name}${unit}: ${Math.round(100 * fit.explained[c])}% explained`,
    xRange: [x[0], x.at(-1)],
    xUnit: "ms",
    series: fit.conditions.flatMap((_, k) => {
      const colour = theme().series[k % 4];
      const [measured, fitted] = [fit.measured, fit.fitted].map((all) =>
        all[k][c].map((value) => value / 10 ** power),
      );
      return [
        { x, y: measured, colour, dashed: true, width: 1 },
        { x, y: fitted, colour, width: 2 },
      ];
    }),
  }));
}

function tables({ networks, parameters, contrasts }) {
  const best = Math.max(...networks.map((network) => network.free_energy ?? -Infinity));
  const compared = networks.map(({ name, probability, free_energy: energy, converged, prior_cost: cost }) => [
    name + (converged ? "" : " (not converged)") + (cost ? ` (prior cost ${cost})` : ""),
    bar(probability),
    chance(probability),
    energy === null ? "failed" : (energy - best).toFixed(1),
  ]);
  const estimates = parameters.map(({ name, unit, prior, value, low, high, probability }) => [
    name.replaceAll("->", "→") + (unit && ` (${unit})`),
    figure(prior),
    estimate(value, low, high),
    chance(probability),
  ]);
  const tested = contrasts.map((c) => [c.name, `${figure(c.mean)} ± ${figure(c.sd)}`, chance(c.probability)]);
  return [
    table("Networks compared", ["", "", "probability", "log evidence"], compared),
    table("Parameters", ["", "prior", "estimate (90% interval)", "probability"], estimates),
    tested.length ? table("Contrasts", ["", "mean ± SD", "probability"], tested) : "",
  ];
}

export function showEvoked({ frame }) {
  const fit = frame?.evoked;
  byId("evoked-card").hidden = !fit;
  if (!fit) return;
  const doubt =
    (fit.converged ? "" : " ⚠ The fit did not converge.") +
    (frame.adequate ? "" : " ⚠ Too poor a fit to rely on the probabilities.");
  byId("evoked-summary").textContent =
    `Best network: ${fit.best}. ${count(fit.n_rejected, "trial")} rejected.${doubt}`;
  const conditions = fit.conditions.map((name, k) => `${name} (${count(fit.n_trials[k], "trial")})`);
  const what = fit.sources?.length ? "The electrodes that see the sources" : "Each channel stands in for a source";
  const caption = `${what}. Dashed: measured. Solid: fitted.`;
  byId("evoked-key").replaceChildren(caption, ...key(conditions));
  drawCharts(byId("waves"), waves(fit));
  byId("evoked-tables").replaceChildren(...tables(fit));
}
