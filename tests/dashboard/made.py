"""Messages with a known content, so that the views are tested without fitting anything."""

import contextlib
import itertools
import json
import shutil
import time
import urllib.error
import urllib.request

import msgspec
import numpy as np

import dcmstream
from dcmstream._core.messages import base as messages
from dcmstream._core.messages.episode import Episode, EpisodeStage
from dcmstream._core.messages.populations import Populations
from dcmstream._io.store.writer import RunWriter
from dcmstream._methods.erp.message import ErpNetwork, ErpParameter, ErpResult
from dcmstream._methods.network.message import Links, NetworkResult
from dcmstream._methods.pairs.message import Pairs, WindowResult
from dcmstream._methods.sparse.message import SparseResult
from dcmstream._registry.codec import encode
from dcmstream_services.publisher import Publisher
from tests.support import wait_for

MARKUP = "<img src=x onerror=alert(1)>"
CHANNELS = ["A2", "B1", "A1", "A10"]  # not in the order of their electrodes
# This engine has no spectra to fit again, and no test has to keep up a heartbeat.
CONFIG = dcmstream.load_config(engine="waveform", runtime={"heartbeat": 60})
PARAMETERS = ["excitation", "slow_inhibition"]
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def window(t, channels=CHANNELS, links=(("A1", "B1"),), sure=0.99, bad=(), misfit=1.0, **fields):
    """Each link is (source, target). Channel k's excitation is k + 1, growing by 1% a second."""
    ends = list(itertools.combinations(range(len(channels)), 2))

    def chances(a, b):
        a, b = channels[a], channels[b]
        best = ((a, b) in links) + 2 * ((b, a) in links)
        return [sure if k == best else (1 - sure) / 3 for k in range(4)]

    ok = [not {channels[a], channels[b]} & set(bad) for a, b in ends]
    probability = [chances(*pair) if good else None for pair, good in zip(ends, ok, strict=True)]

    def each(value):
        return [value if good else None for good in ok]

    pairs = Pairs(
        a=[a for a, _ in ends],
        b=[b for _, b in ends],
        status=["ok" if good else "flat" for good in ok],
        verdict=[p and messages.HYPOTHESES[p.index(max(p))] for p in probability],
        log_evidence=[p and (np.log(p) - 800).round(4).tolist() for p in probability],
        probability=probability,
        coupling=each([0.25, 0.75]),
        coupling_sd=each([0.01, 0.03]),
        delay=each([0.005, 0.015]),
        likelihood=each("broadband"),
        zero_lag=each("nothing"),
        misfit=each(misfit),
        converged=each(fields.pop("converged", True)),
    )
    n = len(channels)
    populations = Populations(
        parameters=PARAMETERS,
        value=[None if c in bad else [(k + 1) * (1 + t / 100), 3] for k, c in enumerate(channels)],
        log_sd=[None if name in bad else [0.1, 0.2] for name in channels],
        misfit=n * [1.0],
        converged=n * [True],
        surprise=fields.pop("surprise", None),
    )
    return WindowResult(
        engine="ldcm",
        t_start=t,
        t_end=t + 2,
        model="wendling",
        band=(2, 100),
        mains=None,
        log_prior=4 * [0.0],
        channels=list(channels),
        channel_status=["flat" if name in bad else "ok" for name in channels],
        drive=[None if c in bad else 0.1 * sum(c == s for s, _ in links) for c in channels],
        pairs=pairs,
        populations=populations,
        **fields,
    )


def signal(t, channels=CHANNELS):
    """Noise whose scale is k + 1 on channel k."""
    counts = np.random.default_rng(round(t)).integers(-1000, 1001, (len(channels), 512))
    return messages.Signal(
        t_start=t,
        t_end=t + 2,
        sfreq=256.0,
        band=(2, 100),
        channels=list(channels),
        step=[(k + 1) / 1000 for k in range(len(channels))],
        samples=counts.astype("<i2").tobytes(),
    )


def status(state="running", channels=CHANNELS, hop=2.0, **fields):
    config = msgspec.to_builtins(CONFIG)
    return messages.Status(
        state=state, engine="ldcm", hop=hop, sfreq=512.0, channels=channels, config=config, **fields
    )


def sparse(t):
    """A1 drives B1."""

    def matrix(link, other):
        return [[None, other], [link, None]]

    return SparseResult(
        engine="sparse",
        t_start=t,
        t_end=t + 2,
        band=(2, 100),
        mains=None,
        channels=["A1", "B1"],
        channel_status=["ok", "ok"],
        drive=[0.3, 0.0],
        connectivity=[[-5.0, 0.0], [12.5, -5.0]],
        probability=matrix(0.99, 0.02),
        log_bayes_factor=matrix(7.0, -2.0),
        strength=matrix(0.3, 0.0),
        log_evidence=7.0,
        converged=True,
    )


def network(t, links=(("A1", "B1"),), sure=0.99, evidence=9.0, channels=CHANNELS, bad=()):
    """A source's drive is 0.02, and 0.001 in reversed time."""
    sources = [channels.index(source) for source, _ in links]

    def drive(value):
        return [None if c in bad else value * (k in sources) for k, c in enumerate(channels)]

    return NetworkResult(
        engine="network",
        t_start=t,
        t_end=t + 2,
        band=(1, 100),
        mains=None,
        channels=list(channels),
        channel_status=["flat" if name in bad else "ok" for name in channels],
        drive=drive(0.02),
        drive_reversed=drive(0.001),
        links=Links(
            source=sources,
            target=[channels.index(target) for _, target in links],
            probability=len(links) * [sure],
            evidence=len(links) * [evidence + 1.5],
            discount=len(links) * [1.5],
            strength=len(links) * [0.25],
        ),
        link_density=0.1,
    )


def changing(channels=CHANNELS):
    """A2 drives A10 throughout. From 10 s A1 drives B1, too weakly for any one window to show.

    The last window alone also has B1 drive A2.
    """
    yield status(channels=channels)
    for t in range(0, 20, 2):
        links = [("A2", "A10"), *[("A1", "B1")] * (t >= 10), *[("B1", "A2")] * (t == 18)]
        result = network(t, links, channels=channels)
        if t >= 10:
            result.links.probability[1] = 0.6
            result.links.evidence[1] = 4.0
        yield signal(t, channels)
        yield result
    found = episode(channels, onset=10.0, t_end=20.0)
    before = {"name": "baseline", "t_start": 0.0, "t_end": 10.0, "source": [0], "target": [3]}
    found.stages.insert(0, msgspec.structs.replace(found.stages[0], probability=[0.99], **before))
    yield found


def evoked(t):
    """The forward connection from A1 to STG is assumed, and the backward one is found."""

    def connection(kind, source, target, probability):
        numbers = {"prior": 32.0, "value": 41.0, "low": 35.0, "high": 48.0}
        ends = {"source": source, "target": target, "probability": probability}
        return ErpParameter(
            name=f"{kind} {source} -> {target}", kind=kind, unit="1/s", **numbers, **ends
        )

    times = np.arange(50) / 200
    waves = (1e-6 * np.sin(np.multiply.outer([[20, 30], [25, 35]], times))).tolist()
    return ErpResult(
        engine="erp",
        t_start=t,
        t_end=t + 0.4,
        channels=["A1", "STG"],
        conditions=["standard", "deviant"],
        n_trials=[40, 9],
        n_rejected=1,
        times=times.tolist(),
        measured=waves,
        fitted=waves,
        explained=[0.9, 0.8],
        networks=[
            ErpNetwork(name="loop", free_energy=-10.0, probability=0.99, converged=True),
            ErpNetwork(name="chain", free_energy=-14.6, probability=0.01, converged=True),
        ],
        best="loop",
        converged=True,
        parameters=[
            connection("forward", "A1", "STG", None),
            connection("backward", "STG", "A1", 0.99),
        ],
        contrasts=[],
    )


def seizure(channels=CHANNELS):
    """Nothing until 4 s, a gap to 6 s, a dropped window, and then A1 drives B1 until 14 s."""
    yield status(channels=channels, left_out={"EKG": "ECG"})
    for t in (0, 2, 8, 10, 12):
        if t == 8:
            yield messages.GapMessage(t_start=4, t_end=6, reason="stream lost")
            yield messages.Dropped(engine="ldcm", t_start=6, t_end=8, reason="behind")
            yield messages.MarkerMessage(time=8.5, duration=0, label=f"onset {MARKUP}")
        yield signal(t, channels)
        yield window(
            t,
            channels,
            [("A1", "B1")] * (t > 4),
            bad=["A10"] * (t == 2),
            clock=1e9 + t,  # 01:46:40
            surprise=len(channels) * [float(t)],
        )
    yield status("finished", channels, left_out={"EKG": "ECG"})


def episode(channels=CHANNELS, onset=8.0, t_end=14.0, number=1, source="detector", **fields):
    """The third channel leads and joins at the onset, the second 1.5 s later, and no other does."""

    def each(third, second, rest):
        return [rest, second, third, *(len(channels) - 3) * [rest]]

    stage = EpisodeStage(
        name="onset",
        t_start=onset,
        t_end=onset + 6,
        n_windows=3,
        drive=each(0.1, 0.0, 0.0),
        source=[2, 0],
        target=[1, 1],
        probability=[0.99, 0.6],
        before=[0.0, 0.0],
        n_links=2,
        pairwise=[(2, 1), (2, 0)],
    )
    known = {
        "t_latest": t_end or onset + 6,
        "ended": t_end and "quiet",
        "baseline": (0.0, onset),
        "onset_score": each(2.0, 1.0, -1.0),
        "recruited": each(onset, onset + 1.5, None),
        "band": each("gamma", "theta", None),
        "p_first": each(0.9, 0.1, 0.0),
        "rank_interval": each((1, 1), (1, 2), (3, 4)),
        "stages": [stage],
    }
    for name in ("local_change", "drive", "epileptogenicity"):
        known[name] = each(1.0, 0.5, 0.0)
    known["drive_reversed"] = each(0.25, 0.125, 0.0)
    return Episode(
        episode=number,
        source=source,
        t_onset=onset,
        t_detected=onset + 5,
        t_end=t_end,
        channels=list(channels),
        **known | fields,
    )


def ictal(channels=CHANNELS, seconds=30):
    """From 8 to 14 s the third channel drives the second.

    It stands at -40 µV from 8 to 9 s. Otherwise every channel is a sine of 10 µV at 10 Hz.
    """
    yield status(channels=channels)
    yield messages.MarkerMessage(time=9.0, duration=0, label="button")
    for t in range(0, seconds, 2):
        counts = np.tile(1000 * np.sin(2 * np.pi * 10 * np.arange(512) / 256), (len(channels), 1))
        if t == 8:
            counts[2, :256] = -4000
        samples = counts.round().astype("<i2").tobytes()
        yield msgspec.structs.replace(
            signal(t, channels), step=len(channels) * [1e-8], samples=samples
        )
        links = [(channels[2], channels[1])] * (8 <= t < 14)
        yield window(t, channels, links, bad=[channels[3]] * (t == 4), clock=1e9 + t)
    yield episode(channels)
    yield status("finished", channels)


class Sender:
    """Numbers and dates messages as a run does, and hands them to an output."""

    def __init__(self, output, run="first"):
        self.output, self.run, self._seq = output, run, itertools.count()

    def send(self, *batch, age=0.0):
        for message in batch:
            stamp = {"seq": next(self._seq), "wall_time": time.time() - age}
            message = msgspec.structs.replace(message, run=self.run, stream="bed3", **stamp)
            self.output.send(message, encode(message))


@contextlib.contextmanager
def publishing(address, url=None, run="first", access=CONFIG.access):
    """With the `url` of a dashboard, wait until that has joined."""
    with contextlib.closing(Publisher(address, access)) as publisher:
        sender = Sender(publisher, run)
        if url:
            wait_for(lambda: sender.send(status("waiting")) or get(url, "state")["run"] == run)
        yield sender


def store(path, batch, config=CONFIG):
    with contextlib.closing(RunWriter(path, config, "first", None)) as writer:
        Sender(writer).send(*batch)
    return path


def fetch(url, **headers):
    try:
        response = _DIRECT.open(urllib.request.Request(url, headers=headers), timeout=120)
    except urllib.error.HTTPError as error:
        response = error
    with response:
        return response.status, response.read()


def get(url, path, status=200):
    code, body = fetch(f"{url}api/{path}")
    assert code == status, body
    return json.loads(body)


def chromium():
    return shutil.which("chromium") or shutil.which("chromium-browser")


@contextlib.contextmanager
def headless():
    """Start a Chromium that makes no connection of its own."""
    from playwright.sync_api import sync_playwright

    off = ("gpu", "quic", "background-networking", "component-update", "sync")
    with sync_playwright() as playwright:
        flags = [f"--disable-{name}" for name in off]
        browser = playwright.chromium.launch(executable_path=chromium(), args=flags)
        with contextlib.closing(browser):
            yield browser
