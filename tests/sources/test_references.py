"""Our own readers against MNE, mne-bids and pyxdf, on seeded files."""

import json
import struct
import types

import edfio
import mne
import numpy as np
import pytest
import pyxdf

from dcmstream._io import lsl
from dcmstream._io.files import open_recording
from dcmstream._io.lsl_markers import Heard
from dcmstream._io.metadata import MarkerReader
from dcmstream._io.objects import from_raw
from dcmstream._io.timeline import Chunk, Placed
from dcmstream._preprocessing.placement import place_electrodes
from tests.sources.test_formats import DATA, NAMES, TYPED, Read, edf, eeglab, xdf
from tests.support import as_raw

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def notes_of(raw):
    notes = raw.annotations
    rows = zip(notes.onset, notes.duration, notes.description, notes.ch_names, strict=True)
    return sorted((round(t, 5), round(d, 5), label, tuple(names)) for t, d, label, names in rows)


def markers_of(path):
    markers = open_recording(path).all_markers()
    return sorted((round(m.time, 5), round(m.duration, 5), m.label, m.ch_names) for m in markers)


def trigger_codes(rng, n_times):
    return np.repeat(rng.choice([0, 0, 0, 1, 3, 200], n_times // 32), 32)


@pytest.mark.parametrize("seed", range(8))
def test_edf_and_bdf_against_mne(tmp_path, seed):
    rng = np.random.default_rng(seed)
    kind, signal = (edfio.Bdf, edfio.BdfSignal) if seed % 2 else (edfio.Edf, edfio.EdfSignal)
    sfreq = rng.choice([128, 256, 512])
    signals = [
        signal(
            rng.normal(rng.normal(0, 50), 20, 8 * sfreq),
            sfreq,
            label=name,
            physical_dimension=str(rng.choice(["uV", "mV"])),
        )
        for name in NAMES
    ]
    notes = [
        edfio.EdfAnnotation(round(rng.uniform(0, 6), 3), rng.choice([None, 1.5]), label)
        for label in ("é", "+5", "a b", "note@@nobody")
    ]
    notes += [edfio.EdfAnnotation(2.5, 0.25, f"spike@@{name}") for name in NAMES[:2]]
    path = tmp_path / f"a.{kind.__name__.lower()}"
    kind(signals, annotations=notes, data_record_duration=rng.choice([0.5, 1, 2])).write(path)
    theirs = mne.io.read_raw(path, verbose="error")
    np.testing.assert_allclose(Read(path).data, theirs.get_data(), rtol=1e-7, atol=1e-12)
    assert markers_of(path) == notes_of(theirs)


@pytest.mark.parametrize("suffix", ["bdf", "edf", "fif"])
def test_a_trigger_channel_against_find_events(tmp_path, suffix):
    codes = trigger_codes(np.random.default_rng(1), 2560)
    path = tmp_path / f"a_raw.{suffix}"
    if suffix == "fif":
        raw = as_raw(np.vstack([DATA, codes]), 256, [*NAMES, "STI 014"], [*3 * ["eeg"], "stim"])
        raw.save(path, verbose="error")
    else:
        kind, signal = (
            (edfio.Bdf, edfio.BdfSignal) if suffix == "bdf" else (edfio.Edf, edfio.EdfSignal)
        )
        top = 2**23 if suffix == "bdf" else 2**15
        ranges = {"physical_range": (-top, top - 1), "digital_range": (-top, top - 1)}
        state = 2**20 * (suffix == "bdf")
        status = signal(codes + 1.0 * state, 256, label="Status", **ranges)
        kind([signal(DATA[0], 256, label="A1"), status]).write(path)
    raw = mne.io.read_raw(path, verbose="error")
    theirs = [(k / 256, str(code)) for k, _, code in mne.find_events(raw, verbose="error")]
    assert len(theirs) > 15
    for recording in (open_recording(path), from_raw(raw)):
        assert [(marker.time, marker.label) for marker in recording.all_markers()] == theirs


def test_an_analogue_trigger_gives_no_flood_of_markers(caplog):
    raw = as_raw(DATA, 256, ["A1", "B1", "STI 014"], ["eeg", "eeg", "stim"])
    assert (from_raw(raw).all_markers(), "never rests" in caplog.text) == ([], True)


def test_a_note_that_follows_its_records_time_without_a_nul(tmp_path):
    content = edf(tmp_path / "a.edf").read_bytes()
    run_on = b"+5\x14\x14+5.640000\x14spike\x14+5.7\x150.1\x14wave\x14"
    content = content.replace(b"+5\x14\x14".ljust(len(run_on), b"\0"), run_on)
    (tmp_path / "a.edf").write_bytes(content)
    assert markers_of(tmp_path / "a.edf") == [(5.64, 0, "spike", ()), (5.7, 0.1, "wave", ())]


def test_eeglab_numeric_types_and_erplabs_boundary(tmp_path):
    read = Read(eeglab(tmp_path, [(1.0, 257.0, 0.0), (-99.0, 1280.5, 900.0)]))
    assert (read.gaps, read.markers[0]) == ([(5, 5)], (1, "1"))


def read_with_mne_bids(root):
    mne_bids = pytest.importorskip("mne_bids")
    path = mne_bids.BIDSPath(
        "1", task="a", datatype="eeg", root=root, extension=".edf", suffix="eeg"
    )
    (root / "participants.tsv").write_text("participant_id\nsub-1\n")
    return mne_bids.read_raw_bids(path, verbose="error")


@pytest.fixture
def bids(tmp_path):
    (folder := tmp_path / "sub-1" / "eeg").mkdir(parents=True)
    notes = [edfio.EdfAnnotation(1.0, None, "tone")]
    signals = [edfio.EdfSignal(row, 256, label=n) for row, n in zip(DATA, NAMES, strict=True)]
    edfio.Edf(signals, annotations=notes).write(folder / "sub-1_task-a_eeg.edf")
    return folder / "sub-1_task-a_eeg.edf"


@pytest.mark.parametrize("seed", range(4))
def test_events_and_times_against_mne_bids(tmp_path, bids, seed):
    rng = np.random.default_rng(seed)
    columns = (
        np.where(rng.random(14) < 0.1, "n/a", rng.uniform(0, 8, 14).round(3).astype(str)),
        rng.choice(["n/a", "0.5"], 14),
        rng.choice(["tone", "na", "null", "None", "-"], 14),
        rng.choice(["1", "1", "1", "2", "n/a"], 14),
    )
    rows = map("\t".join, zip(*columns, strict=True))
    table = "\n".join(["onset\tduration\ttrial_type\tvalue", *rows])
    bids.with_name("sub-1_task-a_events.tsv").write_text(table)
    zone = ["Z", "+02:00", "-05:30", ".25Z"][seed]
    scans = f"filename\tacq_time\neeg/{bids.name}\t2020-01-01T12:00:00{zone}\n"
    bids.parent.with_name("sub-1_scans.tsv").write_text(scans)
    theirs = read_with_mne_bids(tmp_path)
    assert markers_of(bids) == notes_of(theirs)
    assert Read(bids).blocks[0].clock == theirs.info["meas_date"].timestamp()


@pytest.mark.parametrize(
    ("system", "unit", "landmarks"),
    [("CTF", "cm", True), ("EEGLAB", "mm", True), ("CapTrak", "m", True), ("CTF", "cm", False)],
)
def test_coordinates_against_mne_bids(tmp_path, bids, system, unit, landmarks):
    per_metre = {"m": 1, "cm": 100, "mm": 1000}[unit]
    places = per_metre * np.random.default_rng(0).uniform(-0.08, 0.08, (3, 3))
    rows = ("\t".join(map(str, [name, *place])) for name, place in zip(NAMES, places, strict=True))
    stem = f"sub-1_space-{system}"
    bids.with_name(f"{stem}_electrodes.tsv").write_text("\n".join(["name\tx\ty\tz", *rows]))
    marks = (
        [[0, 1, 0], [-1, 0, 0], [1, 0, 0]]
        if system == "CapTrak"
        else [[1, 0, 0], [0, 1, 0], [0, -1, 0]]
    )
    values = {"EEGCoordinateSystem": system, "EEGCoordinateUnits": unit}
    given = dict(
        zip(("NAS", "LPA", "RPA"), (0.08 * per_metre * np.array(marks)).tolist(), strict=True)
    )
    given = {"AnatomicalLandmarkCoordinates": given, "AnatomicalLandmarkCoordinateUnits": unit}
    given["AnatomicalLandmarkCoordinateSystem"] = system
    frame = bids.with_name(f"{stem}_coordsystem.json")
    frame.write_text(json.dumps(values | given))
    theirs = read_with_mne_bids(tmp_path).get_montage().get_positions()["ch_pos"]
    frame.write_text(json.dumps(values | given if landmarks else values))
    info = Read(bids).info
    assert info.space == "head"
    np.testing.assert_allclose([*info.positions.values()], [*theirs.values()], atol=1e-6)


@pytest.mark.parametrize("cap", ["biosemi128", "biosemi160", "biosemi256"])
def test_biosemis_own_names_are_no_standard_sites(cap):
    montage = mne.channels.make_standard_montage(cap)
    info = mne.create_info(montage.ch_names, 256, "eeg").set_montage(montage)
    positions = {each["ch_name"]: each["loc"][:3] for each in info["chs"]}
    placed = place_electrodes(montage.ch_names, positions)
    assert list(placed) == montage.ch_names
    assert np.linalg.norm(placed["A1"] - place_electrodes(["Cz"], {})["Cz"]) < 0.03


def jittered(tmp_path, seed):
    """A minute in chunks that are up to 40 ms late, with markers from a drifting clock."""
    rng = np.random.default_rng(seed)
    stamps = 100 + np.arange(15360) / 256.02 + rng.uniform(0, 0.04, 480).repeat(32)
    times = np.sort(rng.uniform(51, 109, 30))
    path = xdf(
        tmp_path / "a.xdf",
        ("amp", "EEG", 256, "int16", TYPED, np.tile(DATA, 6), stamps, 0.0),
        ("codes", "Markers", 0, "int32", [], np.ones((1, 30)), times, 50.0),
    )
    with path.open("ab") as file:
        for k in range(1, 13):
            error = rng.normal(0, 5e-5) + 0.03 * (k == 6)
            file.write(struct.pack("<BIHIdd", 4, 22, 4, 1, times[0] + 5 * k, 50 + 2e-4 * k + error))
    return path


@pytest.mark.parametrize("seed", range(2))
def test_xdf_markers_against_pyxdf(tmp_path, seed):
    path = jittered(tmp_path, seed)
    signal, notes = pyxdf.load_xdf(path, handle_clock_resets=False)[0]
    theirs = np.interp(notes["time_stamps"], signal["time_stamps"], np.arange(15360) / 256)
    ours = [marker.time for marker in open_recording(path).all_markers()]
    np.testing.assert_allclose(ours, theirs, atol=0.001)


def test_live_markers_do_not_scatter_with_late_chunks(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(
        lsl, "load_pylsl", lambda: types.SimpleNamespace(local_clock=lambda: now[0])
    )
    monkeypatch.setattr(lsl, "time", types.SimpleNamespace(monotonic=lambda: now[0]))
    dates = lsl._Dates()
    errors = []
    for k, late in enumerate(np.random.default_rng(0).uniform(0, 0.04, 960)):
        stamps = 100 + k / 8 + np.arange(32) / 256 + late
        now[0] = stamps[-1]
        dates.age(Placed(k / 8, Chunk(np.empty((0, 32)), stamps, now[0])), 256)
        errors.append(dates.place(Heard("tone", 100 + k / 8, now[0])).time - k / 8)
    assert np.std(errors[160:]) < 0.002  # the chunks' own is 0.012


@pytest.mark.parametrize("junk", [b"\0", b"\xff", b"\x04"])
def test_xdf_goes_on_after_damage_as_pyxdf_does(tmp_path, junk, caplog):
    stream = "amp", "EEG", 256, "int16", TYPED, DATA, 100 + np.arange(2560) / 256, 0.0
    content = xdf(tmp_path / "a.xdf", stream).read_bytes()
    size = 16 + 128 * 15
    damaged = len(content) - 12 * size
    boundary = struct.pack("<BBH", 1, 18, 5) + bytes.fromhex("43a546dccbf5410fb30ed5467383cbe4")
    parts = content[:damaged], 2 * size * junk, boundary, content[damaged + 2 * size :]
    (tmp_path / "a.xdf").write_bytes(b"".join(parts))
    read = Read(tmp_path / "a.xdf")
    assert (read.gaps, "are skipped" in caplog.text) == ([(4, 5)], True)
    np.testing.assert_array_equal(read.data, np.delete(DATA, np.s_[1024:1280], axis=1))
    if junk != b"\x04":  # which pyxdf takes for the length of a chunk
        (theirs,) = pyxdf.load_xdf(tmp_path / "a.xdf")[0]
        np.testing.assert_array_equal(read.data, theirs["time_series"].T)


def test_every_channel_of_a_marker_stream_is_read():
    assert MarkerReader(0).read([[b"tone", b"", b"3"]], [1]) == [(1, "tone/3")]
    changes = MarkerReader(100).read([[0, 0], [1, 0], [1, 7]], [1, 2, 3])
    assert changes == [(2, "1"), (3, "channel 2/7")]
