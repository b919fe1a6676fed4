import struct
import tracemalloc
from datetime import UTC, datetime

import h5py
import mne
import numpy as np
import pytest
import pyxdf

import dcmstream
from dcmstream._conditioning.conditioner import Conditioner
from dcmstream._core.events import Block, Gap, Marker
from dcmstream._io.files import open_recording
from dcmstream._io.recording import Recording, read_events
from tests.support import as_raw, shared, write_edf

DATA = np.random.default_rng(0).integers(-999, 999, (3, 2560)).astype(float)
NAMES, NOON = ["A1", "B1", "C1"], datetime(2020, 1, 1, 12, tzinfo=UTC).timestamp()


class Read:
    def __init__(self, source, **options):
        recording = source if isinstance(source, Recording) else open_recording(source, **options)
        self.info, *events = read_events(recording)
        self.blocks = [e for e in events if isinstance(e, Block)]
        self.data = np.hstack([block.data for block in self.blocks])
        self.gaps = [(round(e.t_start, 3), round(e.t_end, 3)) for e in events if type(e) is Gap]
        self.markers = [(round(e.time, 3), e.label) for e in events if isinstance(e, Marker)]


def edf(path, *changes, onsets=range(10)):
    write_edf(path, dict(zip(NAMES, DATA, strict=True)), onsets)
    content = bytearray(path.read_bytes())
    for offset, text in changes:
        content[offset : offset + len(text)] = text
    path.write_bytes(content)
    return path


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("a.edf", [(176, b"12:00:00"), (168, b"01/01/20")]),
        ("a.edf", [(256, b"A1\0junk\0"), (236, b"-1\0\0"), (244, b"1,0\0")]),
        ("a.edf", [(184, b"256     "), (236, b"99      ")]),
        ("a.rec", []),
    ],
)
def test_an_odd_edf_header_reads_as_a_plain_one(tmp_path, name, changes):
    read = Read(edf(tmp_path / name, *changes))
    assert (list(read.info.channels), read.blocks[0].clock) == (NAMES, NOON)
    np.testing.assert_allclose(read.data, 1e-6 * DATA)


def test_an_edf_clock_or_field_that_makes_no_sense_is_named(tmp_path, caplog):
    assert Read(edf(tmp_path / "a.edf", (176, b"11.59.60"))).blocks[0].clock == NOON - 1
    assert Read(edf(tmp_path / "a.edf", (176, b"99.99.99"))).blocks[0].clock is None
    assert "start date or time" in caplog.text
    with pytest.raises(dcmstream.InputError, match=r"a\.edf.*duration of a record is 'x'"):
        open_recording(edf(tmp_path / "a.edf", (244, b"x")))


@pytest.mark.parametrize("name", ["ieeg/umf001.edf", "formats/bdf/test.bdf"])
def test_samples_are_those_that_mne_reads(name):
    path = shared(f"data/{name}")
    ours, theirs = open_recording(path).raw, mne.io.read_raw(path, verbose="error")
    np.testing.assert_allclose(
        *(raw.get_data(range(40), 777, 2001) for raw in (ours, theirs)), rtol=1e-9, atol=1e-15
    )


def test_gaps_count_in_an_edf_that_claims_to_have_none(tmp_path):
    path = edf(tmp_path / "a.edf", (192, b"EDF+C"), onsets=[*range(5), *range(65, 70)])
    assert Read(path).gaps == [(5, 65)]


def test_the_band_comes_from_the_analysed_channels_alone(tmp_path):
    filters = 256 + 4 * 136
    changes = (filters, b"HP:2Hz LP:70Hz"), (filters + 160, b"HP:10Hz LP:35Hz"), (288, b"EMG")
    info = Read(edf(tmp_path / "a.edf", *changes)).info
    assert Conditioner(info, dcmstream.Config()).band == (2, 70)
    assert Conditioner(info, dcmstream.load_config(channels=["A1", "EMG"])).band == (10, 35)


@pytest.mark.parametrize("label", ["boundary", "Comment/boundary", "New Segment/", "REC START EEG"])
def test_a_splice_loses_no_sample(label):
    raw = as_raw(DATA).set_annotations(mne.Annotations([1279.5 / 256], [3.0], [label]))
    read = Read(Recording(raw, "a"))
    assert (read.gaps, read.data.shape) == ([(5, 5)], DATA.shape)


def test_brainvision_renamed_paused_and_with_a_greek_mu(tmp_path):
    channels = "".join(f"Ch{k + 1}={name},,1,μV\n" for k, name in enumerate(NAMES))
    (tmp_path / "new.vhdr").write_text(
        "Brain Vision Data Exchange Header File Version 1.0\n[Common Infos]\nDataFile=old.eeg\n"
        "MarkerFile=old.vmrk\nDataFormat=BINARY\nDataOrientation=MULTIPLEXED\nNumberOfChannels=3\n"
        "SamplingInterval=3906.25\n[Binary Infos]\nBinaryFormat=INT_16\n[Channel Infos]\n"
        + channels,
        "utf-8",
    )
    (tmp_path / "new.vmrk").write_text(
        "[Marker Infos]\nMk1=New Segment,,1,1,0,20200101120000000000\n"
        "Mk2=New Segment,,1281,1,0,20200101120105000000\nMk3=Comment,onset,1537,1,0\n"
    )
    DATA.T.astype("<i2").tofile(tmp_path / "new.eeg")
    read = Read(tmp_path / "new.vhdr")
    assert (read.gaps, read.markers[-1]) == ([(5, 65)], (66, "Comment/onset"))
    assert (read.info.types, read.blocks[-1].clock) == (3 * ("eeg",), NOON + 65)
    np.testing.assert_allclose(read.data, 1e-6 * DATA)


def test_a_persyst_pause_across_midnight(tmp_path):
    (tmp_path / "a.lay").write_text(
        "[FileInfo]\nFile=a.dat\nFileType=Interleaved\nSamplingRate=256\nCalibration=1\n"
        "WaveformCount=3\nDataType=0\n[ChannelMap]\nA1=1\nB1=2\nC1=3\n[Patient]\nSex=\nHand=\n"
        "BirthDate=01/01/80\nTestDate=01/01/2020\nTestTime=23:59:00\n"
        "[SampleTimes]\n0=86340\n512=86342\n1280=545\n[Comments]\n"
    )
    DATA.T.astype("<i2").tofile(tmp_path / "a.dat")
    assert Read(tmp_path / "a.lay").gaps == [(5, 605)]


def test_nihon_kohden_keeps_its_midline_without_the_file_of_names(tmp_path):
    (tmp_path / "a.EEG").write_bytes(shared("data/formats/nihon_kohden/MB0400FU.EEG").read_bytes())
    montage = Conditioner(Read(tmp_path / "a.EEG").info, dcmstream.Config()).montage
    assert {"FZ", "CZ", "PZ"} <= set(montage.channels)


@pytest.mark.parametrize("stamped", [False, True])
def test_nwb(tmp_path, stamped):
    with h5py.File(tmp_path / "a.nwb", "w") as file:
        file["session_start_time"] = "2020-01-01T12:00:00+01:00"
        file["electrodes/label"] = ["spare", *NAMES]
        series = file.create_group("acquisition/ieeg")
        series.attrs["neurodata_type"] = "ElectricalSeries"
        series.create_dataset("data", data=DATA.T).attrs["conversion"] = 1e-6
        series.create_dataset("electrodes", data=[1, 2, 3]).attrs["table"] = file["electrodes"].ref
        if stamped:
            series["timestamps"] = 2 + np.arange(2560) / 256 + 60 * (np.arange(2560) >= 1280)
        else:
            series.create_dataset("starting_time", data=2.0).attrs["rate"] = 256.0
    read = Read(tmp_path / "a.nwb")
    assert (list(read.info.channels), read.info.sfreq) == (NAMES, 256)
    assert (read.gaps, read.blocks[0].clock) == ([(5, 65)] * stamped, NOON + 2)
    np.testing.assert_allclose(read.data, 1e-6 * DATA)


def xdf(path, *streams):
    """Each stream is its name, type, rate, format, (label, type) pairs, samples, stamps, offset."""

    def chunk(tag, number, content):
        return struct.pack("<BIHI", 4, len(content) + 6, tag, number) + content

    parts = [b"XDF:"]
    for number, (name, kind, sfreq, dtype, channels, data, stamps, offset) in enumerate(streams):
        described = "".join(
            f"<channel><label>{a}</label><type>{b}</type></channel>" for a, b in channels
        )
        header = (
            f"<info><name>{name}</name><type>{kind}</type><channel_count>{len(data)}</channel_count>"
            f"<nominal_srate>{sfreq}</nominal_srate><channel_format>{dtype}</channel_format>"
            f"<desc><channels>{described}</channels></desc></info>"
        )
        parts += [
            chunk(2, number, header.encode()),
            chunk(4, number, struct.pack("<dd", stamps[0], offset)),
        ]
        for first in range(0, len(stamps), 128):
            rows = [
                (b"\0" if np.isnan(stamp) else struct.pack("<Bd", 8, stamp))
                + row.astype(dtype).tobytes()
                for stamp, row in zip(stamps[first : first + 128], data.T[first:], strict=False)
            ]
            parts.append(chunk(3, number, struct.pack("<BI", 4, len(rows)) + b"".join(rows)))
    path.write_bytes(b"".join(parts))
    return path


TYPED = [("A1", "EEG"), ("B1", "EEG"), ("C1", "EOG")]


def test_xdf_has_its_true_rate_types_gaps_and_every_kind_of_marker(tmp_path):
    stamps = 100 + np.arange(2560) / 200 + 3 * (np.arange(2560) >= 1600)
    line = np.zeros((1, 1500))
    line[0, 200:260] = 5
    path = xdf(
        tmp_path / "a.xdf",
        ("amp", "ExG", 256, "float32", TYPED, DATA, stamps, 0.0),
        ("sound", "Audio", 1000, "int16", [], np.ones((1, 9000)), 100 + np.arange(9000) / 1e3, 0.0),
        ("codes", "", 0, "int32", [], np.array([[1048577, 9]]), np.array([51.0, 62.0]), 50.0),
        ("line", "Markers", 100, "int8", [], line, 100 + np.arange(1500) / 100, 0.0),
    )
    read = Read(path)
    assert (read.info.sfreq, read.info.types, read.gaps) == (200, ("eeg", "eeg", "eog"), [(8, 11)])
    assert read.markers == [(1, "1048577"), (2, "5"), (12, "9")]
    np.testing.assert_array_equal(read.data, DATA)
    assert Read(path, stream="sound").info.sfreq == 1000
    with pytest.raises(dcmstream.InputError, match="Did you mean 'sound'"):
        open_recording(path, stream="sond")


def test_xdf_with_few_timestamps_and_cut_short(tmp_path, caplog):
    stamps = np.where(np.arange(2560) % 100, np.nan, np.arange(2560) / 256)
    path = xdf(tmp_path / "a.xdf", ("amp", "EEG", 256, "int16", TYPED, DATA, stamps, 0.0))
    path.write_bytes(path.read_bytes()[:-50])
    read = Read(path)
    assert (read.gaps, "cut short" in caplog.text) == ([], True)
    np.testing.assert_array_equal(read.data, DATA[:, :-128])


def test_xdf_is_not_loaded_whole(tmp_path):
    data, stamps = np.zeros((128, 30_000)), np.arange(30_000) / 256
    path = xdf(tmp_path / "a.xdf", ("amp", "EEG", 256, "float32", [], data, stamps, 0.0))
    tracemalloc.start()
    for _ in read_events(open_recording(path), block_seconds=1):
        pass
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < path.stat().st_size / 4


def test_xdf_agrees_with_pyxdf():
    path = shared("data/formats/xdf/clock_resets.xdf")
    (notes, signal), read = pyxdf.load_xdf(path, dejitter_timestamps=False)[0], Read(path)
    np.testing.assert_array_equal(read.data, signal["time_series"].T)
    ours = np.array([time for time, _ in read.markers])
    theirs = notes["time_stamps"][: len(ours)] - signal["time_stamps"][0]
    assert len(ours) > 100
    np.testing.assert_allclose(ours[:20], theirs[:20], atol=0.5)
