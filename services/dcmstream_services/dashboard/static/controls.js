// What each button, field and key does.

import { byId } from "./dom.js";

const PAGES = [5, 10, 15, 20, 30, 60]; // s
const MENUS = ["seconds", "highpass", "lowpass"];

function keys(chosen, act) {
  const length = (direction) => act.choose({ seconds: PAGES[PAGES.indexOf(chosen.seconds) + direction] ?? chosen.seconds });
  const anywhere = {
    ArrowLeft: ({ shiftKey }) => act.turn(shiftKey ? -1 : -chosen.seconds),
    ArrowRight: ({ shiftKey }) => act.turn(shiftKey ? 1 : chosen.seconds),
    "+": () => act.gain(1),
    "=": () => act.gain(1),
    "-": () => act.gain(-1),
    "[": () => length(-1),
    "]": () => length(1),
    ",": () => act.step(-1),
    ".": () => act.step(1),
    p: () => act.openNext(-1),
    n: () => act.openNext(1),
    l: act.latest,
    End: act.latest,
    Home: act.home,
    g: () => byId("go-to").focus(),
    s: () => act.choose({ standing: !chosen.standing }),
    Escape: () => {
      if (chosen.pair) return act.closePair();
      document.querySelector(".enlarged .enlarge")?.click();
      act.choose({ selection: null });
    },
  };
  // These scroll the page, unless the reader has clicked on the EEG.
  const onEeg = { ArrowUp: () => act.gain(1), ArrowDown: () => act.gain(-1) };
  addEventListener("keydown", (event) => {
    if (event.ctrlKey || event.metaKey || event.altKey || event.defaultPrevented) return;
    if (event.target.matches("input:not(#scrub), select")) {
      if (event.key === "Escape" || (event.key === "Enter" && event.target.matches("input"))) event.target.blur();
      return;
    }
    const action = anywhere[event.key] ?? (event.target === byId("eeg") && onEeg[event.key]);
    if (!action) return;
    event.preventDefault();
    action(event);
  });
}

function timeControls(act) {
  byId("scrub").oninput = (event) => act.seek(Number(event.target.value));
  byId("scrub").onkeydown = (event) => {
    const direction = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
    if (direction) act.step(direction);
    return !direction;
  };
  byId("earlier").onclick = () => act.step(-1);
  byId("later").onclick = () => act.step(1);
  byId("latest").onclick = act.latest;
  byId("home").onclick = act.home;
  byId("go-to").oninput = ({ target }) => target.setCustomValidity("");
  byId("go-to").onkeydown = ({ key, target }) => {
    if (key !== "Enter") return true;
    target.setCustomValidity(act.goTo(target.value) ?? "");
    if (target.reportValidity()) target.value = "";
    return target.validity.valid;
  };
  for (const button of byId("spans").children) button.onclick = () => act.choose({ span: Number(button.dataset.span) });
}

function eegControls(chosen, act) {
  byId("page-back").onclick = () => act.turn(-chosen.seconds);
  byId("page-on").onclick = () => act.turn(chosen.seconds);
  byId("gain-up").onclick = () => act.gain(1);
  byId("gain-down").onclick = () => act.gain(-1);
  byId("gain").onclick = () => act.holdGain();
  byId("episode-gain-up").onclick = () => act.choose({ episodeGain: chosen.episodeGain + 1 });
  byId("episode-gain-down").onclick = () => act.choose({ episodeGain: chosen.episodeGain - 1 });
  byId("cleaned").onclick = () => act.choose({ cleaned: !chosen.cleaned });
  byId("tall").onclick = () => act.choose({ tall: !chosen.tall });
  byId("by-recruitment").onclick = () => act.choose({ byRecruitment: !chosen.byRecruitment });
  byId("seconds").append(...PAGES.map((seconds) => new Option(`${seconds} s`, seconds)));
  for (const id of MENUS) byId(id).onchange = ({ target }) => act.choose({ [id]: target.value ? Number(target.value) : null });
}

function epochControls(chosen, act) {
  byId("from").oninput = byId("to").oninput = () => act.choose({ selection: ["from", "to"].map((id) => byId(id).valueAsNumber) });
  byId("from-marker").onchange = ({ target }) => {
    if (target.value) act.select(...target.value.split(",").map(Number));
    target.value = "";
  };
  byId("as-baseline").onclick = () => act.setEpoch("baseline", chosen.selection);
  byId("as-epoch").onclick = () => {
    let k = 1;
    while (`epoch${k}` in chosen.epochs) k++;
    act.setEpoch(`epoch${k}`, chosen.selection);
    byId("epochs-card").hidden = false;
    byId("epochs-card").scrollIntoView({ block: "start" });
  };
  byId("zone").onchange = ({ target }) => act.choose({ zoneText: target.value });
}

export function connectControls(chosen, act) {
  keys(chosen, act);
  timeControls(act);
  eegControls(chosen, act);
  epochControls(chosen, act);
  byId("standing").onclick = () => act.choose({ standing: true });
  byId("single").onclick = () => act.choose({ standing: false });
  byId("a").onchange = byId("b").onchange = () => act.pick(byId("a").value, byId("b").value);
  byId("pair-close").onclick = act.closePair;
  addEventListener("change", ({ target }) => target.matches("select") && target.blur()); // so that keys turn pages again
  for (const button of document.querySelectorAll(".enlarge")) {
    button.onclick = () => {
      button.ariaPressed = button.closest("section").classList.toggle("enlarged");
      act.choose({});
    };
  }
  new ResizeObserver(() => {
    document.body.style.setProperty("--top", `${byId("top").offsetHeight}px`);
  }).observe(byId("top"));
}

export function showControls(chosen, state) {
  const scrub = byId("scrub");
  Object.assign(scrub, { min: state.t_start ?? 0, max: (state.t_end ?? 1) - 1e-3 });
  scrub.value = chosen.time ?? scrub.max;
  byId("latest").disabled = chosen.time === null;
  byId("gain").ariaPressed = chosen.spacing === null;
  byId("standing").ariaPressed = chosen.standing;
  byId("single").ariaPressed = !chosen.standing;
  byId("cleaned").ariaPressed = chosen.cleaned;
  byId("tall").ariaPressed = chosen.tall;
  byId("by-recruitment").ariaPressed = chosen.byRecruitment;
  for (const id of MENUS) if (document.activeElement !== byId(id)) byId(id).value = chosen[id] ?? "";
  for (const button of byId("spans").children) button.ariaPressed = Number(button.dataset.span) === chosen.span;
}
