// A DCM of named networks: measured against fitted waves or spectra, the networks compared, and the estimates.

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

function spectra({ channels, frequencies: x, ...fit }) {
  const chart = (title, rows, toY, yRange) => ({
    title,
    xRange: [x[0], x.at(-1)],
    xUnit: "Hz",
    yRange,
    series: rows.map((row, k) => ({ x, y: row.map(toY), colour: theme().series[0], dashed: !k, width: 1 + k })),
  });
  const pairs = channels.flatMap((a, k) => channels.slice(k + 1).map((b) => `Coherence of ${a} and ${b}`));
  return [
    ...channels.map((name, c) =>
      chart(`Power of ${name} (dB)`, [fit.measured[0][c], fit.fitted[0][c]], (power) => 10 * Math.log10(power)),
    ),
    ...pairs.map((title, k) =>
      chart(title, [fit.measured_coherency[0][k], fit.fitted_coherency[0][k]], ([a, b]) => a * a + b * b, [0, 1]),
    ),
  ];
}

function tables({ networks, parameters, contrasts = [] }, misfits = []) {
  const best = Math.max(...networks.map((network) => network.free_energy ?? -Infinity));
  const compared = networks.map(({ name, probability, free_energy: energy, converged, prior_cost: cost, bagged_probability: bagged }) => [
    name + (converged ? "" : " (not converged)") + (cost ? ` (prior cost ${cost})` : ""),
    bar(bagged ?? probability),
    chance(probability) + (bagged === undefined ? "" : `, bagged ${chance(bagged)}`),
    energy === null ? "failed" : (energy - best).toFixed(1),
  ]);
  const estimates = parameters.map(({ name, unit, prior, value, low, high, probability, shrinkage, target }) => [
    name.replaceAll("->", "→") + (unit && ` (${unit})`),
    figure(prior),
    estimate(value, low, high) + (misfits.includes(target) ? ", misfit" : shrinkage < 0.25 ? ", prior" : ""),
    chance(probability),
  ]);
  const tested = contrasts.map((c) => [c.name, `${figure(c.mean)} ± ${figure(c.sd)}`, chance(c.probability)]);
  return [
    table("Networks compared", ["", "", "probability", "log evidence"], compared),
    table("Parameters", ["", "prior", "estimate (90% interval)", "probability"], estimates),
    tested.length ? table("Contrasts", ["", "mean ± SD", "probability"], tested) : "",
  ];
}

function showSpectral({ spectral: fit, misfits }) {
  const doubt = (fit.converged ? "" : " ⚠ The fit did not converge.") + (misfits.length ? ` ⚠ Misfit on ${misfits.join(", ")}.` : "");
  byId("evoked-summary").textContent = `Best network: ${fit.best}, on the recent past, which counts for ${fit.seconds[0].toFixed(1)} s.${doubt}`;
  byId("evoked-key").replaceChildren("Dashed: measured. Solid: fitted. The bagged probability allows that no network is true.");
  drawCharts(byId("waves"), spectra(fit));
  byId("evoked-tables").replaceChildren(...tables(fit, misfits));
}

export function showEvoked({ frame }) {
  const fit = frame?.evoked;
  byId("evoked-card").hidden = !(fit || frame?.spectral);
  byId("evoked-title").textContent = fit ? "Evoked responses" : "Cross-spectra";
  if (frame?.spectral) showSpectral(frame);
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
