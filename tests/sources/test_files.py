import json

import numpy as np
import pytest

import dcmstream
from dcmstream._core.events import Block, Gap, Marker
from dcmstream._core.messages.base import Message
from dcmstream._io.files import find_recordings, open_recording
from dcmstream._io.recording import read_events
from dcmstream._registry.codec import encode
from dcmstream._stream.analysis import Analysis
from tests.support import background, driven_raw, shared, write_edf


def events_of(path, kind, wanted=()):
    return [e for e in read_events(open_recording(path, wanted)) if isinstance(e, kind)]


def noise(n_times, seed=0):
    return 1000 * background(np.random.default_rng(seed), 1, n_times / 256)[0]


def test_edf_gaps_and_annotations_are_at_their_true_times(tmp_path, compiled):
    onsets = [0, 1, 2, 6, 7, 108, 109]
    signals = {name: noise(7 * 256, seed) for seed, name in enumerate(["POL A1", "EEG A2-Ref"])}
    write_edf(tmp_path / "GAPS.EDF", signals, onsets, note=(108.5, "crise \xe9".encode("latin-1")))
    gaps = events_of(tmp_path / "GAPS.EDF", Gap)
    assert gaps == [Gap(3, 6, "not recorded"), Gap(8, 108, "not recorded")]
    assert events_of(tmp_path / "GAPS.EDF", Marker) == [Marker(108.5, "crise é")]
    assert [r.t_start for r in dcmstream.analyse(tmp_path / "GAPS.EDF")] == [0, 6, 108]


def test_mixed_rates_keep_the_commonest_or_the_one_asked_for(tmp_path):
    signals = {"A1": noise(512), "A2": noise(512, 1), "B1": noise(2048), "ECG": noise(2048)}
    write_edf(path := tmp_path / "mixed.edf", signals, [0, 1])
    recording = open_recording(path)
    assert (recording.sfreq, list(recording.unavailable)) == (256, ["B1", "ECG"])
    np.testing.assert_allclose(events_of(path, Block)[0].data[0], 1e-6 * signals["A1"], atol=1e-6)
    assert open_recording(path, ["B1"]).sfreq == 1024
    with pytest.raises(dcmstream.InputError, match="'B1' is sampled at 1024 Hz"):
        dcmstream.analyse(path, channels=["A1", "A2", "B1"])


def test_odd_units_are_brought_to_one(tmp_path):
    units = ["uV", "uv", "UV", "", "microV", "\xb5V", "mV", "nV"]
    write_edf(tmp_path / "units.edf", {f"A{k}": np.full(256, 100) for k in range(8)}, [0], units)
    volts = events_of(tmp_path / "units.edf", Block)[0].data[:, 0]
    np.testing.assert_allclose(volts, 6 * [1e-4] + [0.1, 1e-7])


def test_a_truncated_file_gives_what_it_holds(tmp_path, compiled):
    write_edf(path := tmp_path / "cut.edf", {"A1": noise(2560), "A2": noise(2560, 1)}, range(10))
    content = path.read_bytes()
    path.write_bytes(content[: len(content) * 2 // 3])
    assert len(dcmstream.analyse(path)) == 3
    for size in (0, 100, 600):
        path.write_bytes(content[:size])
        with pytest.raises(dcmstream.InputError, match="not a recording"):
            dcmstream.analyse(path)


def test_bids_sidecars_give_bad_channels_types_and_mains(tmp_path):
    folder = tmp_path / "sub-01" / "ieeg"
    folder.mkdir(parents=True)
    driven_raw().save(folder / "sub-01_task-rest_ieeg.fif", verbose="error")
    (folder / "sub-01_task-rest_ieeg.json").write_text(json.dumps({"PowerLineFrequency": 50}))
    rows = "name\ttype\tstatus\nA1\tSEEG\tbad\nA2\tECOG\tgood\nB1\tEMG\tn/a\n"
    (folder / "sub-01_task-rest_channels.tsv").write_text(rows, encoding="utf-8-sig")
    (path,) = find_recordings([tmp_path])
    info = next(read_events(open_recording(path)))
    assert (info.bads, info.types[:3], info.mains) == ({"A1"}, ("seeg", "ecog", "misc"), 50)


SAMPLES = {
    "formats/edf/edfPlusD.edf": [4, 6, 8],
    "formats/edf/chb01_01_sample.edf": [0],
    "formats/edf/test_reduced.edf": [0, 2, 4],
    "formats/edf/PN00-5_sample.edf": [0],
    "formats/nihon_kohden/MB0400FU.EDF": [0, 2, 4],
    "formats/nihon_kohden/MB0400FU.EEG": [0, 2, 4],
    "formats/nicolet/test_nicolet_raw.data": [0],
    "formats/brainvision/test.vhdr": [0, 2, 4],
    "formats/xdf/clock_resets.xdf": [0, 2, 4],
    "formats/bdf/test.bdf": "shorter than one window",
    "formats/fif/sample_ecog_ieeg.fif": "shorter than one window",
    "formats/edf/test_uneven_samp.edf": "sampled at 12.8 Hz",
    "formats/xdf/minimal.xdf": "sampled at 10 Hz",
    "evoked/mmn_ketamine-ave.fif": "not a recording",
    "fmri/rest_nitime.csv": "not a recording",
}


@pytest.mark.parametrize(("name", "expected"), SAMPLES.items())
def test_files_from_real_rigs(name, expected, compiled):
    path = shared(f"data/{name}")
    if isinstance(expected, str):
        with pytest.raises(dcmstream.InputError, match=expected):
            dcmstream.analyse(path)
        return
    channels = open_recording(path).raw.ch_names[:3]
    results = dcmstream.analyse(path, channels=channels, stop=None if "PlusD" in name else 6)
    assert [result.t_start for result in results] == expected


def test_an_xdf_file_with_a_gap_is_read_to_its_end():
    analysis = Analysis(dcmstream.Config(), "xdf")
    items = analysis.cut(read_events(open_recording(shared("data/formats/xdf/clock_resets.xdf"))))
    types = [json.loads(encode(item))["type"] for item in items if isinstance(item, Message)]
    assert types.count("gap") >= 1
    assert types.count("marker") > 100


def test_upper_case_suffixes_and_chatty_readers(tmp_path, capsys):
    for suffix in (".vhdr", ".vmrk", ".eeg"):
        source = shared(f"data/formats/brainvision/test{suffix}")
        (tmp_path / f"test{suffix.upper()}").write_bytes(source.read_bytes())
    for name in ("test.VHDR", "test.EEG"):
        assert events_of(tmp_path / name, Block)[0].data.shape[0] == 32
    open_recording(shared("data/formats/nicolet/test_nicolet_raw.data"))
    assert capsys.readouterr().out == ""
