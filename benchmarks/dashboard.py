"""The figures of docs/measurements/monitoring.md, and the picture in docs/dashboard.md.

python -m benchmarks.dashboard [implant] [week] [picture]
"""

import json
import resource
import subprocess
import sys
import tempfile
import time

import numpy as np

import dcmstream
from dcmstream._registry.codec import decode, encode
from dcmstream._views import windows as views
from dcmstream._views.live import LiveBoard
from dcmstream_services.dashboard import serving
from tests.dashboard import made
from tests.ports import free_address
from tests.support import DCMSTREAM, ROOT, cli

WEEK, DAY = 7 * 86400, 86400
NAMES = [f"{electrode}{k + 1}" for electrode in "ABCDEFGH" for k in range(16)]
WATCH = """() => {
  window.moments = new Set();
  const moment = document.getElementById("moment");
  new MutationObserver(() => moment.textContent && moments.add(moment.textContent))
    .observe(moment, { childList: true });
}"""

FRAMES = """() => {
  const times = (window.times = []);
  const tick = () => times.push(performance.now()) && requestAnimationFrame(tick);
  tick();
}"""


def dense_window(rng):
    """A result at 128 channels that compresses no better than a real one."""
    result = decode(encode(made.window(0, NAMES)))
    result.pairs.probability = rng.dirichlet(np.ones(4), len(result.pairs.a)).round(8).tolist()
    result.pairs.log_evidence = rng.normal(-800, 50, (len(result.pairs.a), 4)).round(4).tolist()
    return result


def frame_times(browser, page, act):
    """Return the gaps between frames, and the CPU time of each task of the page's thread, in ms."""
    browser.start_tracing(page=page, categories=["disabled-by-default-devtools.timeline"])
    page.evaluate(FRAMES)
    act()
    gaps, events = (
        np.diff(page.evaluate("times")),
        json.loads(browser.stop_tracing())["traceEvents"],
    )
    main = {e["tid"] for e in events if e["args"].get("name") == "CrRendererMain"}
    tasks = [e.get("tdur", 0) / 1000 for e in events if e["name"] == "RunTask" and e["tid"] in main]
    return gaps, np.array(tasks)


def implant(path=None):
    """Follow a simulated seizure on 256 contacts as it is published, and then page through it."""
    with tempfile.TemporaryDirectory() as folder:
        if path is None:
            file, path = f"{folder}/a.fif", f"{folder}/a.run"
            cli("simulate", file, "--channels", 256, "--duration", 40, "--onset", 20)
            cli("replay", file, "--engine", "network", "--workers", 1, "--out", path)
        with dcmstream.open_run(path) as run:
            messages = [m for m in run.messages() if getattr(m, "state", "") != "finished"]

    def follow():
        started = time.monotonic()
        for message in messages:
            if message.type == "signal":
                page.wait_for_timeout(1000 * max(started + message.t_end - time.monotonic(), 0))
            sender.send(message)
        page.wait_for_selector("#moment-seconds >> text=38 to 40 s")

    def turn_pages():
        for key in 2 * (3 * ["ArrowLeft"] + ["+", "-"] + 2 * ["ArrowRight"]):
            page.keyboard.press(key)
            page.wait_for_timeout(1500)

    address = free_address()
    with (
        serving(address, 0, False) as url,
        made.publishing(address, url) as sender,
        made.headless() as browser,
    ):
        page = browser.new_page(viewport={"width": 1440, "height": 900})
        page.goto(url)
        page.evaluate(WATCH)
        page.evaluate("scrollTo(0, 300)")
        for name, act in (("Live", follow), ("Paging", turn_pages)):
            gaps, tasks = frame_times(browser, page, act)
            print(
                f"| {name} | frames: median {np.median(gaps):.0f} ms, 99th percentile "
                f"{np.percentile(gaps, 99):.0f} ms, longest {gaps.max():.0f} ms "
                f"| longest task {tasks.max():.0f} ms of CPU, {(tasks > 50).sum()} above 50 ms "
                f"| {len(page.evaluate('[...moments]'))} windows drawn |"
            )


def picture():
    """Make docs/dashboard.png: the demo, with its episode open while it goes on."""
    command = [*DCMSTREAM, "demo", "--no-browser", "--workers", "1", "--duration", "60"]
    with (
        subprocess.Popen(
            command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True
        ) as demo,
        made.headless() as b,
    ):
        page = b.new_page(viewport={"width": 1440, "height": 2400})
        page.goto(demo.stdout.readline().split()[-1])
        page.click("#episodes button", timeout=600_000)
        page.wait_for_selector("#stages div:nth-child(4)", timeout=600_000)
        page.wait_for_selector("#moment-seconds >> text=40 to 42 s", timeout=600_000)
        page.wait_for_timeout(700)
        card = page.locator("#episodes-card").bounding_box()
        clip = {"x": 0, "y": 0, "width": 1440, "height": card["y"] + card["height"] + 8}
        page.screenshot(path=ROOT / "docs/dashboard.png", clip=clip)
        demo.terminate()


def week():
    """A week of drive at 128 channels, with enough whole windows to fill the other stores."""
    rng, board = np.random.default_rng(0), LiveBoard("")
    result, signal = dense_window(rng), made.signal(0, NAMES)
    for t in range(0, WEEK, 2):
        result.t_start, result.t_end = signal.t_start, signal.t_end = t, t + 2
        if t % 800:
            board.trends.add_drive(t, t + 2, NAMES, 0.1 * rng.random(len(NAMES)))
        else:
            board.add(signal)
            board.add(result)
        if (t + 2) % DAY == 0:
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
            print(f"| Peak memory after day {(t + 2) // DAY} | {peak:.0f} MB |")
    for name, answer in {
        "the network": lambda: views.network(board),
        "a day's trend": lambda: views.trend(board, WEEK - DAY, WEEK),
    }.items():
        began = time.process_time()
        size = len(views.as_json(answer())) / 1e3
        print(f"| Serving {name} | {1000 * (time.process_time() - began):.0f} ms, {size:.0f} kB |")


if __name__ == "__main__":
    for study in sys.argv[1:] or ["week", "implant"]:  # in which order the peak is the week's
        {each.__name__: each for each in (implant, week, picture)}[study]()
