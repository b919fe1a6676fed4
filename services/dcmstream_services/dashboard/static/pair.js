// Why a pair got its verdict: the traces, the evidence, the estimates and the spectra.

import { gutter } from "./axes.js";
import { label, line, surface, theme } from "./canvas.js";
import { drawCharts, roundTicks } from "./chart.js";
import { bar, byId, chance, element, estimate, figure, table } from "./dom.js";
import { momentText, spanText } from "./time.js";

const STRONG = 0.95;
const ZERO_LAG = { leakage: "leakage", common_source: "a common source" };

const links = ([a, b]) => [`${a} → ${b}`, `${b} → ${a}`];
const hypotheses = (names) => ["no link", ...links(names), "both ways"];
const winner = ({ probability }) => probability.indexOf(Math.max(...probability));

/** Each trace fills its own lane, negative up, and the bar beside it gives its scale. */
function showTraces({ traces, sfreq, labels, unit }) {
  const canvas = Object.assign(byId("traces"), { hidden: !traces });
  if (!traces) return;
  const { pen, width, height } = surface(canvas);
  const [left, right, lane] = [gutter(pen, { labels }) + 10, width - 70, (height - 20) / 2];
  const seconds = traces[0].length / sfreq;
  const px = (time) => left + (time / seconds) * (right - left);
  traces.forEach((samples, k) => {
    const peak = samples.reduce((most, value) => Math.max(most, Math.abs(value)), 0) || 1;
    const [middle, reach, colour] = [lane * (k + 0.5), lane / 2 - 3, theme().series[k]];
    Object.assign(pen, { strokeStyle: colour, lineWidth: 1.2 });
    pen.beginPath();
    samples.forEach((value, t) => pen.lineTo(px(t / sfreq), middle + (reach * value) / peak));
    pen.stroke();
    label(pen, labels[k], left - 6, middle, { align: "right", colour, bold: true, most: left - 8 });
    line(pen, right + 8, middle, right + 8, middle - reach, theme().soft, 2);
    label(pen, unit === "V" ? `${figure(1e6 * peak)} µV` : figure(peak), right + 13, middle - reach / 2, { size: 11 });
  });
  for (const [time, text] of roundTicks(0, seconds, 10)) {
    line(pen, px(time), height - 20, px(time), height - 16, theme().soft);
    label(pen, `${text} s`, px(time), height - 8, { align: "center", size: 11 });
  }
}

function populationTable(title, channels, fit) {
  const { parameters, value, low, high, fixed, prior, misfit } = fit;
  const greyed = (text, why) => (why ? element("span", "doubtful", `${text}, ${why}`) : text);
  const row = (name, text, why = () => "") => [
    name,
    ...[0, 1].map((c) => (value[c][0] === null ? "no fit" : greyed(text(c), misfit[c] ? "misfit" : why(c)))),
  ];
  const rows = parameters.map((name, k) =>
    fixed[k]
      ? [name.replaceAll("_", " "), ...[0, 1].map((c) => `${figure(value[c][k])} (held fixed)`)]
      : row(
          name.replaceAll("_", " "),
          (c) => estimate(value[c][k], low[c][k], high[c][k]),
          (c) => prior[c][k] && "prior",
        ),
  );
  if (fit.regime) {
    const ratio = (c, z) => Math.exp(fit.balance[c] + z * fit.balance_sd[c]);
    rows.push(
      row("excitation / inhibition", (c) => estimate(ratio(c, 0), ratio(c, -1.645), ratio(c, 1.645))),
      row("probability of instability", (c) => chance(fit.unstable[c])),
      row("regime", (c) => `${fit.regime[c]} (${chance(fit.regime_probability[c])})`),
      row("resemblance", (c) => fit.resemblance[c].toFixed(2)),
    );
  }
  return table(`${title} (90% interval)`, ["", ...channels], rows);
}

function populationTables({ channels, populations, synapses }) {
  const tables = { "Synaptic parameters": synapses ?? populations, "Wendling's mass": synapses && populations };
  return Object.entries(tables).flatMap(([title, fit]) => (fit ? [populationTable(title, channels, fit)] : []));
}

const pairChances = ({ type, probability: p }) => (type === "window" ? [p[1] + p[3], p[2] + p[3]] : p);
const linkChances = (pair) => pair.direct ?? pairChances(pair);

function windowTables(pair) {
  const evidence = hypotheses(pair.channels).map((name, k) => {
    const p = pair.probability[k];
    return [name, bar(p), chance(p), pair.prior[k].toFixed(2), pair.log_evidence[k].toFixed(1)];
  });
  const couplings = links(pair.channels).map((name, k) => [
    name,
    chance(linkChances(pair)[k]),
    `${figure(pair.coupling[k])} ± ${figure(pair.coupling_sd[k])}`,
    pair.delay[k] ? `${figure(1000 * pair.delay[k])} ms` : "not estimated",
  ]);
  return [
    table("The four hypotheses", ["", "", "probability", "prior", "log evidence"], evidence),
    table("Each link in this window", ["", pair.direct ? "probability" : "for the pair alone", "coupling ± SD", "delay"], couplings),
  ];
}

/** What each engine that fits all channels at once says of a link, beside its probability. */
const JOINT = {
  sparse: { log_bayes_factor: "log Bayes factor", connectivity: "connectivity", strength: "strength" },
  network: { evidence: "evidence (nats)", discount: "discount (nats)", strength: "strength" },
};

function jointTable(pair, columns) {
  const rows = links(pair.channels).map((name, k) => [
    name,
    pair.probability[k] === null && pair.tested ? "below 0.01" : chance(pair.probability[k]),
    ...Object.keys(columns).map((column) => figure(pair[column][k])),
  ]);
  return table("Each link in this window, given all the other channels", ["", "probability", ...Object.values(columns)], rows);
}

/** Return the probability that each link stands, or null if the window stands alone. */
function standingChances(names, { channels, standing }) {
  const [a, b] = names.map((name) => channels.indexOf(name));
  return standing && a >= 0 && b >= 0 ? [standing.probability[b][a], standing.probability[a][b]] : null;
}

function standingTable(names, frame) {
  const rows = standingChances(names, frame)?.map((p, k) => [links(names)[k], chance(p)]);
  return rows ? table(`That each link stands, ${spanText(...frame.standing.span)}`, ["", "probability"], rows) : "";
}

/** A link may stand although no one window is sure of it, so this is said first. */
function standingVerdict(names, frame) {
  const stand = links(names).filter((_, k) => standingChances(names, frame)?.[k] > STRONG);
  return stand.length ? `${stand.join(" and ")} ${stand.length > 1 ? "stand" : "stands"} from ${spanText(...frame.standing.span)}. ` : "";
}

function verdict(pair) {
  if (pair.status === "skipped" && pair.direct) {
    const chances = links(pair.channels).map((name, k) => `${name} ${chance(pair.direct[k])}`).join(", ");
    return `There was no time to fit this pair's own model. The network's probabilities are ${chances}.`;
  }
  if (!pair.tested && (!pair.probability || pair.probability[0] === null)) {
    return `No result${pair.status ? `: ${pair.status}` : ""}.`;
  }
  const probable = links(pair.channels).filter((_, k) => linkChances(pair)[k] > STRONG).join(" and ");
  const shared = ZERO_LAG[pair.zero_lag];
  const good = probable ? `Strong evidence for ${probable}.` : "No strong evidence of a direct link in this window.";
  return [
    pair.poor && !pair.separate ? `⚠ Poor fit, so there is no verdict${probable && ` on ${probable}`}.` : good,
    pair.poor && pair.separate ? "⚠ The pair's own model fits poorly, so do not rely on its four hypotheses." : "",
    pair.misfit ? `Misfit ${figure(pair.misfit)} (about 1 is good, and above 3 is poor).` : "",
    pair.converged === false ? "The fit did not converge." : "",
    shared ? `Coherence without delay is put down to ${shared}.` : "",
  ].join(" ");
}

function showChoices(frame, names) {
  ["a", "b"].forEach((id, k) => {
    const [select, choices] = [byId(id), frame?.channels ?? names];
    if (String([...select.options].map((option) => option.value)) !== String(choices)) {
      select.replaceChildren(...choices.map((name) => new Option(name, name)));
    }
    if (select.value !== names[k]) select.value = names[k];
  });
}

export function showPair({ frame, pair: names, evidence: pair, asking }) {
  byId("pair-card").hidden = !names;
  byId("pair").hidden = !pair;
  if (!names) return;
  showChoices(frame, names);
  const stands = frame ? standingVerdict(pair?.channels ?? names, frame) : "";
  byId("verdict").textContent = pair ? stands + verdict(pair) : asking ? "" : "No result.";
  byId("pair-moment").textContent = momentText(pair);
  byId("pair-seconds").textContent = pair ? spanText(pair.t_start, pair.t_end) : "";
  if (!pair) return;
  showTraces(pair);
  const tables = JOINT[pair.type] ? [jointTable(pair, JOINT[pair.type])] : pair.probability ? windowTables(pair) : [];
  const ofLinks = element("div", "", tables.pop() ?? "", frame ? standingTable(pair.channels, frame) : "");
  byId("pair-tables").replaceChildren(ofLinks, ...tables, ...populationTables(pair));
}

const decibels = (values) => values.map((power) => (power > 0 ? 10 * Math.log10(power) : null));

export function showSpectra({ evidence: pair, spectra, refitting }) {
  // The refit comes later than the rest, and must not be shown with another pair or time.
  const identity = (view) => view && JSON.stringify([view.channels, view.t_start]);
  const [container, caption] = [byId("spectra"), byId("spectra-caption")];
  if (!pair || identity(spectra) !== identity(pair)) {
    for (const canvas of container.querySelectorAll("canvas")) surface(canvas);
    if (!refitting) container.replaceChildren();
    caption.textContent = refitting ? "Fitting the spectra again…" : "";
    return;
  }
  const { freqs: x, measured, fitted } = spectra;
  const best = fitted && pair.probability ? winner(pair) : null;
  const [a, b] = pair.channels;
  const titles = [`Power of ${a} (dB)`, `Power of ${b} (dB)`, "Coherence", "Phase (degrees)"];
  const charts = titles.map((title, row) => {
    const trace = (rows, colour, style) => {
      const y = row < 2 ? decibels(rows[row]) : rows[row];
      return { x, y, colour, wraps: row === 3, ...style };
    };
    const series = [];
    if (best && row < 3) series.push(trace(fitted[0], theme().first, { dashed: true }));
    if (best !== null) series.push(trace(fitted[best], theme().second, { width: 2.5 }));
    series.push(trace(measured, theme().ink, { width: 1 }));
    const yRange = [null, null, [0, 1], [-180, 180]][row];
    return { title, series, xRange: [x[0], x.at(-1)], xUnit: "Hz", yRange };
  });
  drawCharts(container, charts);
  caption.textContent = [
    "Thin line: measured, from channels scaled to unit variance.",
    best === null ? "No spectrum was fitted." : `Orange: fitted with ${hypotheses(pair.channels)[best]}.`,
    best ? "Dashed blue: fitted with no link." : "",
  ].join(" ");
}
