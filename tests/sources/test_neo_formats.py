import mne
import numpy as np
import pytest

import dcmstream
from dcmstream._io.files import find_recordings, open_recording
from dcmstream._preprocessing.preprocessor import Preprocessor
from tests.sources.test_formats import DATA, NAMES, NOON, Read
from tests.sources.writers import ncs, nsx, trc

pytest.importorskip("neo")
LABELS = [name.encode() for name in NAMES]
PAUSED = [(0, DATA[:, :1024]), (64, DATA[:, 1024:])]


@pytest.mark.parametrize("suffix", [".ns2", ".NS3"])
def test_blackrock_is_read_as_mne_reads_it(tmp_path, suffix):
    path = nsx(tmp_path / f"a{suffix}", LABELS, [(0, DATA)])
    read = Read(path)
    theirs = mne.io.read_raw_nsx(path, verbose="error")
    np.testing.assert_allclose(read.data, theirs.get_data())
    assert (read.info.sfreq, read.blocks[0].clock) == (1000, theirs.info["meas_date"].timestamp())
    assert read.info.filters["A1"] == (theirs.info["highpass"], theirs.info["lowpass"])


@pytest.mark.parametrize(
    ("starts", "nanoseconds", "gap"),
    [((5, 16), False, (1, 11)), ((5, 0), False, (1, 1)), ((56_000, 56_003), True, (1, 3))],
)
def test_blackrock_pauses_and_clock_resets(tmp_path, starts, nanoseconds, gap):
    parts = zip(starts, np.hsplit(DATA, [1000]), strict=True)
    read = Read(nsx(tmp_path / "a.ns2", LABELS, parts, nanoseconds=nanoseconds))
    assert (read.info.sfreq, read.gaps) == (1000, [gap])
    np.testing.assert_allclose(read.data, 0.25e-6 * DATA)


def test_blackrock_labels_end_at_a_nul_and_analogue_inputs_are_left_out(tmp_path):
    labels = [b"RA1\0\xff\x10", b"RA2\0x", b"diode"]
    path = nsx(tmp_path / "a.ns3", labels, [(0, DATA)], units=[b"uV", b"uV\0\xfe", b"mV"])
    montage = Preprocessor(Read(path).info, dcmstream.Config()).montage
    assert (montage.channels, montage.left_out) == (("RA1", "RA2"), {"diode": "of type misc"})


def test_blackrock_after_a_crash(tmp_path):
    content = (path := nsx(tmp_path / "a.ns2", LABELS, [(0, DATA)])).read_bytes()
    path.write_bytes(content[:-601])
    np.testing.assert_allclose(Read(path).data, 0.25e-6 * DATA[:, :-101])
    count = len(content) - 2 * DATA.size - 4
    path.write_bytes(content[:count] + bytes(4) + content[count + 4 :])
    np.testing.assert_allclose(Read(path).data, 0.25e-6 * DATA)


def test_a_micromed_file_that_was_cut_short_is_called_so(tmp_path):
    path = trc(tmp_path / "a.trc", NAMES, [(0, DATA)])
    path.write_bytes(path.read_bytes()[:-3])
    with pytest.raises(dcmstream.InputError, match="cut short"):
        open_recording(path)


def test_blackrock_with_a_damaged_file_of_events(tmp_path, caplog):
    (tmp_path / "a.nev").write_bytes(b"junk")
    assert Read(nsx(tmp_path / "a.ns2", LABELS, [(0, DATA)])).data.shape == DATA.shape
    assert "a.nev gives no markers" in caplog.text


@pytest.mark.parametrize("offset", [0, 600])
def test_micromed_with_a_pause_and_notes(tmp_path, offset):
    notes = [(256, b"before\0junk"), (1280, "d\xe9but".encode("cp1252"))]
    parts = [(offset + start, counts) for start, counts in PAUSED]
    parts[0] = offset or 1 / 256, parts[0][1]  # a table that starts with zeros is empty
    parts[1] = parts[0][0] + 64, parts[1][1]
    read = Read(trc(tmp_path / "EEG_1.TRC", NAMES, parts, notes))
    assert (list(read.info.channels), read.gaps) == (NAMES, [(4, 64)])
    assert (read.markers, read.blocks[0].clock) == ([(1, "before"), (65, "début")], NOON)
    np.testing.assert_allclose(read.data, 1e-6 * DATA)


def test_neuralynx_is_read_as_mne_reads_it(tmp_path):
    folder = ncs(tmp_path / "day1", NAMES, PAUSED, notes=[(-1, b"early"), (65, b"onset")])
    read = Read(*find_recordings([folder]))
    assert (read.info.name, read.gaps) == ("day1", [(4, 64)])
    assert read.markers == [(-1, "early"), (65, "onset")]
    assert read.info.filters["A1"] == (2, np.inf)
    unbroken = ncs(tmp_path / "day2", NAMES, [(0, DATA)])
    theirs = mne.io.read_raw_neuralynx(unbroken, verbose="error").get_data()
    np.testing.assert_allclose(read.data, theirs)


def test_neuralynx_with_microwires_and_a_second_recording(tmp_path):
    ncs(tmp_path, ["A10", "A2", "A1"], [(0, DATA)])
    ncs(tmp_path, ["u1", "u2"], [(0, np.tile(DATA, 2))], sfreq=512)
    recording = open_recording(tmp_path)
    assert (recording.raw.ch_names, [*recording.unavailable]) == (["A1", "A2", "A10"], ["u1", "u2"])
    assert open_recording(tmp_path, ["u1"]).sfreq == 512
    ncs(tmp_path, ["A1", "A2"], [(0, DATA[:, :512])], ending="_0001")
    assert open_recording(tmp_path / "A2_0001.ncs").duration == 2
    with pytest.raises(dcmstream.InputError, match="several recordings"):
        open_recording(tmp_path)
