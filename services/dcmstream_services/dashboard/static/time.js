// Times are seconds from the start of the recording. They are shown so, and as clock time if it is known.

const STEPS = [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200];
const DAY = 86400;

const two = (value) => String(Math.floor(value)).padStart(2, "0");
const iso = (seconds, clock) => new Date(Math.round(1000 * (clock.origin + seconds))).toISOString();

export function timeText(seconds, clock) {
  if (clock) return iso(seconds, clock).slice(11, 19);
  const hours = Math.floor(seconds / 3600);
  const minutes = hours ? `${hours}:${two((seconds / 60) % 60)}` : Math.floor(seconds / 60);
  return `${minutes}:${two(seconds % 60)}`;
}

/** The time of one result. */
export function momentText(result) {
  const times = result ? [result.t_start, result.t_end].map((t) => timeText(t, result.clock)) : [];
  return [...new Set(times)].join(" – ");
}

export const secondsText = (seconds) => `${Number(seconds.toFixed(2))} s`;

export const spanText = (start, stop) => `${Number(start.toFixed(2))} to ${secondsText(stop)}`;

/** Read seconds, or a time as `timeText` writes it: the first such after `from`. NaN if it is neither. */
export function parseTime(text, clock, from) {
  const parts = text.trim().replace(/ ?s$/, "").split(":").map((part) => (part ? Number(part) : NaN));
  if (parts.length === 1 || !clock) return parts.reduce((sum, part) => 60 * sum + part);
  const [hours, minutes, seconds = 0] = parts;
  const time = 3600 * hours + 60 * minutes + seconds - clock.origin;
  return time + DAY * Math.ceil((from - 1 - time) / DAY);
}

export const dateText = (seconds, clock) => iso(seconds, clock).slice(0, 10);

export function durationText(seconds) {
  if (seconds < 120) return `${Math.round(seconds)} s`;
  return seconds < 7200 ? `${Math.round(seconds / 60)} min` : `${Math.round(seconds / 3600)} h`;
}

/** At most `most` times in a span, each with its label: round seconds, or over a long span round clock times. */
export function timeTicks(start, stop, most, clock) {
  const least = (stop - start) / Math.max(most, 1);
  const step = STEPS.find((seconds) => seconds >= least) ?? DAY * Math.ceil(least / DAY);
  const origin = step < 60 ? 0 : (clock?.origin ?? 0);
  const ticks = [];
  for (let t = Math.ceil((start + origin) / step) * step; t <= stop + origin; t += step) {
    const text = (origin && t % DAY === 0 ? dateText : timeText)(t - origin, clock);
    ticks.push([t - origin, text]);
  }
  return ticks;
}
