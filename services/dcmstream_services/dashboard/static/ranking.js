// The channels from strongest driver to weakest.

import { bar, byId, element } from "./dom.js";
import { driveScale } from "./network.js";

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

export function showRanking({ frame, trend, zone }, { pick }) {
  const list = byId("ranking");
  if (!frame) return list.replaceChildren();
  const means = meanDrive(trend);
  const top = driveScale([...frame.drive, ...means.values()]);
  const order = [...frame.channels.keys()].sort((i, j) => (frame.drive[j] ?? -1) - (frame.drive[i] ?? -1));
  list.style.setProperty("--name", `${Math.max(...frame.labels.map((text) => text.length), 4) + 1}ch`);
  // Rows are filled again, not replaced, so that a click or the focus outlasts a new result.
  while (list.children.length > order.length) list.lastChild.remove();
  while (list.children.length < order.length) list.append(element("li", "", element("button")));
  order.forEach((k, rank) => {
    const [name, drive] = [frame.channels[k], frame.drive[k]];
    const mean = means.get(name) ?? null;
    const fault = frame.status[k] === "ok" ? "no result" : frame.status[k];
    const row = Object.assign(list.children[rank].firstChild, { title: name, onclick: () => pick(name) });
    row.replaceChildren(
      element("span", zone.has(name) ? "in-zone" : "", frame.labels[k]),
      drive === null ? element("span", "", fault) : bar(drive / top, mean === null ? null : mean / top),
      element("span", "", drive?.toFixed(3) ?? ""),
    );
  });
}
