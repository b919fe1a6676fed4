// The channels from strongest driver to weakest.

import { bar, byId, driveText, element } from "./dom.js";
import { driveScale } from "./network.js";
import { spanText } from "./time.js";

const FIRST_ROWS = 20; // the rest are made only once the list is scrolled

let scrolled = false;

function meanDrive(trend) {
  return new Map(
    (trend?.channels ?? []).map((name, k) => {
      let [total, windows] = [0, 0];
      trend.drive.forEach((row, r) => {
        total += row[k] * trend.n_windows[r];
        windows += row[k] === null ? 0 : trend.n_windows[r];
      });
      return [name, windows ? total / windows : null];
    }),
  );
}

export function showRanking({ graph: frame, trend, zone }, { pick, choose }) {
  byId("ranking-span").textContent = frame?.span ? `mean of ${spanText(...frame.span)}` : "this window";
  const list = byId("ranking");
  if (!frame) return list.replaceChildren();
  const means = meanDrive(trend);
  const top = driveScale([frame.drive, frame.drive_reversed, frame.channels.map((name) => means.get(name))]);
  const order = [...frame.channels.keys()].sort((i, j) => (frame.drive[j] ?? -1) - (frame.drive[i] ?? -1));
  if (!scrolled) order.splice(FIRST_ROWS);
  list.onscroll = () => {
    if (scrolled === list.scrollTop > 0) return;
    scrolled = !scrolled;
    choose({});
  };
  list.style.setProperty("--name", `${Math.max(...frame.labels.map((text) => text.length), 4) + 1}ch`);
  // Rows are filled again, not replaced, so that a click or the focus outlasts a new result.
  while (list.children.length > order.length) list.lastChild.remove();
  while (list.children.length < order.length) list.append(element("li", "", element("button")));
  order.forEach((k, rank) => {
    const [name, drive, control] = [frame.channels[k], frame.drive[k], frame.drive_reversed[k]];
    const mean = means.get(name) ?? null;
    const fault = frame.status[k] !== "ok" ? frame.status[k] : "no result";
    const row = Object.assign(list.children[rank].firstChild, { title: name, onclick: () => pick(name) });
    row.replaceChildren(
      element("span", zone.has(name) ? "in-zone" : "", frame.labels[k]),
      drive === null ? element("span", "", fault) : bar(drive / top, mean === null ? null : mean / top, control / top),
      element("span", "", drive === null ? "" : driveText(drive), control === null ? "" : element("small", "", ` (${driveText(control)})`)),
    );
  });
}
