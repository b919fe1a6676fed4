// What the reader has chosen, written after the # of the address, so that it outlasts the page.

import { byId } from "./dom.js";

const checked = (parse, isValid) => (text) => (isValid(parse(text)) ? parse(text) : undefined);
const number = checked(Number, (value) => Math.abs(value) < 1e11);
const flag = (text) => text === "true";
const offered = (id) => checked(Number, (value) => [...byId(id).options].some((option) => option.value === String(value)));

/** Each choice's name in the address, and how to read it. These hold for any run. */
const DISPLAY = {
  seconds: ["seconds", offered("seconds")],
  highpass: ["highpass", offered("highpass")],
  lowpass: ["lowpass", offered("lowpass")],
  span: ["trend", checked(number, (value) => value >= 0)],
  standing: ["standing", flag],
  cleaned: ["cleaned", flag],
  tall: ["tall", flag],
  band: ["band", String],
  chartKind: ["layout", String],
};
const OF_ONE_RUN = {
  time: ["time", number],
  page: ["page", number],
  spacing: ["gain", checked(number, (value) => value > 0)],
  opened: ["episode", checked(Number, Number.isInteger)],
  zoneText: ["zone", String],
};

export function writeAddress(run, chosen) {
  const fields = Object.entries({ ...OF_ONE_RUN, ...DISPLAY }).map(([key, [name]]) => [name, chosen[key]]);
  const pair = (chosen.pair ?? []).map((name) => ["pair", name]);
  const epochs = Object.entries(chosen.epochs).map(([name, span]) => ["epoch", `${name}=${span.join(":")}`]);
  const hash = `#${new URLSearchParams([...fields, ...pair, ...epochs, ["run", run]].filter(([, value]) => value !== null))}`;
  try {
    if (hash !== location.hash) history.replaceState(null, "", hash);
  } catch {
    // A browser refuses many changes in a row, as in a drag. The next poll tries again.
  }
}

/** Return the choices in the address that are valid, and that bear on this run. */
export function readAddress(run) {
  const given = new URLSearchParams(location.hash.slice(1));
  const read = (fields) =>
    Object.fromEntries(
      Object.entries(fields)
        .map(([key, [name, parse]]) => [key, given.has(name) ? parse(given.get(name)) : undefined])
        .filter(([, value]) => value !== undefined),
    );
  if ((given.get("run") ?? run) !== run) return read(DISPLAY);
  const pair = given.getAll("pair");
  const epochs = given
    .getAll("epoch")
    .map((text) => text.match(/^(.+)=(.+):(.+)$/) ?? [])
    .map(([, name, ...span]) => [name, span.map(number)])
    .filter(([, [start, stop]]) => start < stop);
  return {
    ...read({ ...DISPLAY, ...OF_ONE_RUN }),
    ...(pair.length === 2 && { pair }),
    ...((given.has("run") || epochs.length) && { epochs: Object.fromEntries(epochs) }),
  };
}
