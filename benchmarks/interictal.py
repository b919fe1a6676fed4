"""The figures of docs/measurements/episodes.md. Name parts to run only those."""

from common import header, need, row  # isort: skip

import sys
import time

import mne
import numpy as np

import dcmstream
from dcmstream._core.events import StreamInfo
from dcmstream._io.recording import Recording, read_events
from dcmstream._preprocessing.preprocessor import Preprocessor
from dcmstream._preprocessing.windows import RawWindow
from tests.interictal.planted import found, periods, plant, published, spike_times
from tests.support import as_raw, background

SIZES = (4, 6, 8, 20)
QUIET = {  # the contacts without spikes of their own, by eye (model-labelled)
    "ward/loose_contacts.edf": "EEG (PC|M?OF_(?!08))",
    "ieeg/sample_seeg.edf": r"[NFO]'\d",
    "ward/polyspikes.edf": "D1 01|D2 0[1-4]",
}


def recording(name, pattern=".*"):
    raw = mne.io.read_raw(need(f"data/{name}"), verbose="error")
    return raw.pick(mne.pick_channels_regexp(raw.ch_names, pattern))


def schedule(rng, n_channels, seconds):
    """Return a time about every 4 s for each channel."""
    starts = np.arange(2, seconds - 4, 4)
    return starts + rng.uniform(0, 2, (n_channels, len(starts)))


def planted():
    header("Background", ["False a minute: median", "most", *(f"Found at {s}" for s in SIZES)])
    for name, pattern in QUIET.items():
        raw = recording(name, pattern)
        sfreq = raw.info["sfreq"]
        rate = dcmstream.read_interictal(periods(raw)).mean_rate
        quiet = raw.get_data()[:, -round(300 * sfreq) :]
        shares = []
        for size in SIZES:
            rng = np.random.default_rng(size)
            times = schedule(rng, len(quiet), quiet.shape[1] / sfreq)
            messages = periods(as_raw(plant(rng, quiet, sfreq, times, size), sfreq))
            shares.append(f"{found(times, spike_times(messages)).mean():.1%}")
        row(name, [f"{np.median(rate):.2f}", f"{rate.max():.2f}", *shares])


def travelling():
    """The leader's spikes are the smallest, so that size cannot pass for lead."""
    quiet = recording("ward/loose_contacts.edf", "EEG OF_0[1-4]").get_data(tmin=1000)
    header("Delay from contact to contact (ms)", ["Discharges that travelled", "First is right"])
    for delay in (0, 5, 10, 20, 40):
        rng = np.random.default_rng(delay)
        times = schedule(rng, 1, 300) + delay / 1000 * np.arange(4)[:, None]
        leader = plant(rng, quiet[:1], 256, times[:1], 8)
        parts = [leader, plant(rng, quiet[1:], 256, times[1:], 12)]
        messages = periods(as_raw(np.vstack(parts)), interictal={"period": 1})
        led = np.array([each.led for each in messages if any(each.led)]).reshape(-1, 4)
        row(delay, [f"{len(led)} of {times.shape[1]}", led[:, 0].sum()])


def taken(data, sfreq, times):
    """Count the spikes that the fits lose, as a pulse or with a noisy contact."""
    names = tuple(f"A{k + 1}" for k in range(len(data)))
    info = StreamInfo("bed", sfreq, names, len(data) * ("seeg",))
    preprocessor = Preprocessor(info, dcmstream.load_config(artefacts={"lines": False}))
    pulses = noisy = 0
    for start in np.unique(np.concatenate(times) // 2 * 2):
        part = data[:, round(start * sfreq) : round((start + 2) * sfreq)]
        window = preprocessor(RawWindow(start, start + 2, part, None, None))
        for name, status, own in zip(names, window.status, times, strict=True):
            struck = [a for a in window.artefacts if a.kind == "pulse" and name in a.channels]
            for at in own[own // 2 * 2 == start]:
                noisy += status == "noisy"
                pulses += any(a.t_start - 0.02 < at < a.t_end + 0.02 for a in struck)
    return [sum(map(len, times)), pulses, noisy]


def removal():
    header("Spikes", ["Count", "Removed as a pulse", "On a contact called noisy"])
    for name in ("ward/polyspikes.edf", "ieeg/sample_seeg.edf"):
        raw = recording(name, "D[12]|G |[LN]'")
        times = spike_times(periods(raw, artefacts={"pulses": False, "contacts": False}))
        row(name, taken(raw.get_data(), raw.info["sfreq"], times))
    for name, pattern in QUIET.items():
        raw = recording(name, pattern)
        sfreq = raw.info["sfreq"]
        quiet = raw.get_data()[:16, -round(100 * sfreq) :]
        for size in (8, 20):
            rng = np.random.default_rng(size)
            slots = np.arange(1, quiet.shape[1] / sfreq - 2)
            slots += rng.uniform(0, 0.5, len(slots))
            times = [slots[k :: len(quiet)] for k in range(len(quiet))]
            data = plant(rng, quiet, sfreq, times, size)
            row(f"Planted at {size}, one contact at a time, in {name}", taken(data, sfreq, times))


def real():
    header("Recording", ["Summary"])
    for name in QUIET:
        row(name, [dcmstream.read_interictal(periods(recording(name)))])


def cost():
    header("Contacts that spike, of 256 at 512 Hz", ["ms of CPU for 2 s"])
    for count in (0, 16, 256):
        rng = np.random.default_rng(0)
        data = background(rng, 256, 30, 512.0)
        data[:count] = plant(rng, data[:count], 512.0, schedule(rng, count, 30), 8)
        events = list(read_events(Recording(as_raw(data, 512.0), "cost")))
        spent = []
        for part in (events, events[:1]):  # the second only plans the montage
            began = time.process_time()
            published(part)
            spent.append(time.process_time() - began)
        row(count, [f"{(spent[0] - spent[1]) / 14 * 1000:.0f}"])


if __name__ == "__main__":
    for part in (planted, travelling, removal, real, cost):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part()
