import struct
import tracemalloc
from datetime import UTC, datetime

import h5py
import mne
import numpy as np
import pytest
import pyxdf
import scipy.io

import dcmstream
from dcmstream._core.events import Block, Gap, Marker
from dcmstream._io.files import open_recording
from dcmstream._io.recording import Recording, read_events
from dcmstream._preprocessing.preprocessor import Preprocessor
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
    assert Preprocessor(info, dcmstream.Config()).band == (2, 70)
    assert Preprocessor(info, dcmstream.load_config(channels=["A1", "EMG"])).band == (10, 35)


@pytest.mark.parametrize("label", ["boundary", "Comment/boundary", "New Segment/", "REC START EEG"])
def test_a_splice_loses_no_sample(label):
    raw = as_raw(DATA).set_annotations(mne.Annotations([1279.5 / 256], [3.0], [label]))
    read = Read(Recording(raw, "a"))
    assert (read.gaps, read.data.shape) == ([(5, 5)], DATA.shape)


def brainvision(tmp_path):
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
    return tmp_path / "new.vhdr"


def test_brainvision_renamed_paused_and_with_a_greek_mu(tmp_path):
    read = Read(brainvision(tmp_path))
    assert (read.gaps, read.markers[-1]) == ([(5, 65)], (66, "Comment/onset"))
    assert (read.info.types, read.blocks[-1].clock) == (3 * ("eeg",), NOON + 65)
    np.testing.assert_allclose(read.data, 1e-6 * DATA)


def test_a_bad_interval_of_one_brainvision_channel(tmp_path):
    path = brainvision(tmp_path)
    marks = "[Marker Infos]\nMk1=Bad Interval,Userdefined,257,512,2\nMk2=Bad Interval,,1025,256,0\n"
    path.with_suffix(".vmrk").write_text(marks)
    read = Read(path)
    assert (np.isnan(read.data).sum(axis=1).tolist(), read.gaps) == ([0, 512, 0], [(4, 5)])


def persyst(tmp_path):
    (tmp_path / "a.lay").write_text(
        "[FileInfo]\nFile=a.dat\nFileType=Interleaved\nSamplingRate=256\nCalibration=1\n"
        "WaveformCount=3\nDataType=0\n[ChannelMap]\nA1=1\nB1=2\nC1=3\n[Patient]\nSex=\nHand=\n"
        "BirthDate=01/01/80\nTestDate=01/01/2020\nTestTime=23:59:00\n"
        "[SampleTimes]\n0=86340\n512=86342\n1280=545\n[Comments]\n"
    )
    DATA.T.astype("<i2").tofile(tmp_path / "a.dat")
    return tmp_path / "a.lay"


def test_a_persyst_pause_across_midnight(tmp_path):
    assert Read(persyst(tmp_path)).gaps == [(5, 605)]


def test_nihon_kohden_keeps_its_midline_without_the_file_of_names(tmp_path):
    (tmp_path / "a.EEG").write_bytes(shared("data/formats/nihon_kohden/MB0400FU.EEG").read_bytes())
    montage = Preprocessor(Read(tmp_path / "a.EEG").info, dcmstream.Config()).montage
    assert {"FZ", "CZ", "PZ"} <= set(montage.channels)


def nihon_kohden(path, *blocks):
    """Each block is its start as YYMMDDhhmmss, and whole seconds of counts."""
    content = bytearray(0x1800)
    content[:16] = content[0x81:0x91] = b"EEG-1100A V01.00"
    content[0x91], content[0x17FE], content[0x400 + 17] = 1, 1, len(blocks)
    struct.pack_into("<I", content, 0x92, 0x400)
    for k, (began, counts) in enumerate(blocks):
        struct.pack_into("<I", content, 0x400 + 18 + 20 * k, len(content))
        tenths = 10 * counts.shape[1] // 256
        content += struct.pack("<20x6sHI6xB", bytes.fromhex(began), 256, tenths, len(counts))
        content += b"".join(struct.pack("<B9x", code) for code in range(len(counts)))
        content += (np.vstack([counts, counts[0]]) + 0x8000).T.astype("<u2").tobytes()
    path.write_bytes(content)
    return path


def test_nihon_kohden_in_blocks_and_in_lower_case(tmp_path):
    starts, parts = ["200101120000", "200101120103", "200101120107"], np.hsplit(DATA, [768, 1792])
    path = nihon_kohden(tmp_path / "a.eeg", *zip(starts, parts, strict=True))
    (tmp_path / "a.21e").write_text("[ELECTRODE]\n0000=A1\n0001=B1\n0002=C1\n")
    read = Read(path)
    assert (list(read.info.channels), read.gaps) == (NAMES, [(3, 63), (67, 67)])
    assert read.blocks[-1].clock == NOON + 67
    np.testing.assert_allclose(read.data, DATA * 3200e-6 / 32768, atol=1e-9)


def mef(tmp_path):
    pymef = pytest.importorskip("pymef")
    session, zero = pymef.MefSession(str(tmp_path / "a.mefd"), None, new_session=True), int(NOON)
    at = {seconds: (zero + seconds) * 1_000_000 for seconds in (0, 5, 65, 66, 70)}
    signal = {"sampling_frequency": 256.0, "units_conversion_factor": 1.0, "start_sample": 0}
    signal |= {"units_description": b"uV"}
    for name, counts in zip(NAMES, DATA.astype("int32"), strict=True):
        where = name, 0, None, None
        session.write_mef_ts_segment_metadata(
            *where, at[0], at[5], signal, {"recording_time_offset": 0, "GMT_offset": 0}
        )
        session.write_mef_ts_segment_data(*where, 256, counts[:1280].copy())
        session.append_mef_ts_segment_data(
            *where, at[65], at[70], 256, counts[1280:].copy(), discontinuity_flag=True
        )
    note = {"type": "Note", "time": at[66], "text": "onset"}
    session.write_mef_records(None, None, at[0], at[70], 0, [note])
    return tmp_path / "a.mefd"


def test_mef3_keeps_a_note_that_follows_a_pause(tmp_path):
    read = Read(mef(tmp_path))
    assert (read.gaps, read.markers) == ([(5, 65)], [(66, "Note: onset")])
    np.testing.assert_allclose(read.data, 1e-6 * DATA, rtol=1e-6)


def eeglab(tmp_path, rows):
    fields = [("type", "O"), ("latency", "O"), ("duration", "O")]
    events = np.array(rows, fields)
    places = np.array([(name,) for name in NAMES], [("labels", "O")])
    sizes = {"nbchan": 3.0, "pnts": 2560.0, "trials": 1.0, "srate": 256.0, "xmin": 0.0}
    eeg = sizes | {"data": DATA, "chanlocs": places, "event": events}
    scipy.io.savemat(tmp_path / "a.set", {"EEG": eeg}, appendmat=False)
    return tmp_path / "a.set"


@pytest.mark.parametrize("cut", [np.nan, 0.0, 5000.0])
def test_eeglab_boundaries_at_the_ends_and_in_the_middle(tmp_path, cut):
    read = Read(eeglab(tmp_path, [("boundary", at, cut) for at in (0.5, 1280.5, 2560.5)]))
    assert (read.gaps, read.data.shape) == ([(5, 5)], DATA.shape)


def test_a_biosemi_pause_is_a_splice(tmp_path):
    path, status = tmp_path / "a.bdf", np.zeros(2560)
    status[[0, 1, 1280, 1281]] = 2**16
    write_edf(path, {"A1": DATA[0], "B1": DATA[1]}, range(10))
    header = b"\xffBIOSEMI" + path.read_bytes()[8:1024]
    header = header.replace(b"EDF Annotations", b"Status".ljust(15)).replace(b"32   ", b"256  ")
    counts = np.vstack([DATA[:2], status]).reshape(3, 10, 256).swapaxes(0, 1).astype("<i4", "C")
    path.write_bytes(header + counts.view("u1").reshape(-1, 4)[:, :3].tobytes())
    read = Read(path)
    assert read.gaps == [(5, 5)]
    np.testing.assert_allclose(read.data[:2], 1e-6 * DATA[:2])


def test_a_padded_edf_header_and_odd_prefiltering(tmp_path, caplog):
    filters = (800, b"HP:70Hz LP:0.5Hz"), (880, b"HighPass:  1Hz_LowPass:35Hz")
    content = edf(tmp_path / "a.edf", (184, b"1536"), *filters).read_bytes()
    (tmp_path / "a.edf").write_bytes(content[:1280] + bytes(256) + content[1280:])
    read = Read(tmp_path / "a.edf")
    np.testing.assert_allclose(read.data, 1e-6 * DATA)
    assert read.info.filters == {"B1": (1, 35), "C1": (0, np.inf)}
    assert "prefiltering of 'A1'" in caplog.text


def test_brainvision_with_own_filters_and_no_markers_or_positions(tmp_path):
    (path := tmp_path / "50%.vhdr").write_text(
        "Brain Vision Data Exchange Header File Version 1.0\n[Common Infos]\nDataFile=50%.eeg\n"
        "DataFormat=BINARY\nDataOrientation=MULTIPLEXED\nNumberOfChannels=3\n"
        "SamplingInterval=3906.25\n[Binary Infos]\nBinaryFormat=INT_16\n[Channel Infos]\n"
        "Ch1=A1,,1\nCh2=B 1,,1\nCh3=EMG,,1\n[Coordinates]\nCh1=0,0,0\nCh2=0,0,0\nCh3=0,0,0\n"
        "[Comment]\nChannels\n--------\n"
        "#  Name  Phys. Chn.  Resolution / Unit  Low Cutoff [s]  High Cutoff [Hz]  Notch [Hz]\n"
        "1  A1  1  1 µV  0.05  35  Off\n2  B 1  2  1 µV  10  30  Off\n"
        "3  EMG  3  1 µV  DC  99  Off\n",
        "utf-8",
    )
    DATA.T.astype("<i2").tofile(path.with_suffix(".eeg"))
    preprocessor = Preprocessor(Read(path).info, dcmstream.Config())
    assert preprocessor.montage.channels == ("A1", "B 1")
    assert preprocessor.band == pytest.approx((10 / np.pi, 30))


def nwb(path, items, stamped=False, series=(("acquisition/ieeg", DATA.T),)):
    with h5py.File(path, "w") as file:
        file.update({"session_start_time": "2020-01-01T12:00:00+01:00", **items})
        for name, data in series:
            group = file.create_group(name)
            group.attrs["neurodata_type"] = "ElectricalSeries"
            group.create_dataset("data", data=data).attrs["conversion"] = 1e-6
            rows = group.create_dataset("electrodes", data=[1, 2, 3])
            rows.attrs["table"] = file["electrodes"].ref
            if stamped:
                group["timestamps"] = 2 + np.arange(2560) / 256 + 60 * (np.arange(2560) >= 1280)
            else:
                group.create_dataset("starting_time", data=2.0).attrs["rate"] = 256.0
    return path


def test_nwb_with_namesakes_bad_electrodes_and_labels(tmp_path):
    items = {"electrodes/label": ["spare", *NAMES], "electrodes/bad": [True, False, True, False]}
    trial = {"start_time": [3.0], "stop_time": [4.0], "label": ["onset"]}
    items |= {f"intervals/trials/{column}": cells for column, cells in trial.items()}
    series = ("acquisition/e", DATA.T), ("processing/e", DATA.T[:512])
    read = Read(nwb(tmp_path / "a.nwb", items, series=series))
    assert (read.data.shape, read.info.bads, read.markers) == (DATA.shape, {"B1"}, [(1, "onset")])
    with pytest.raises(dcmstream.InputError, match="time first"):
        open_recording(nwb(tmp_path / "b.nwb", items, series=[("acquisition/e", DATA)]))


@pytest.mark.parametrize("stamped", [False, True])
def test_nwb(tmp_path, stamped):
    read = Read(nwb(tmp_path / "a.nwb", {"electrodes/label": ["spare", *NAMES]}, stamped))
    assert (list(read.info.channels), read.info.sfreq) == (NAMES, 256)
    assert (read.gaps, read.blocks[0].clock) == ([(5, 65)] * stamped, NOON - 3600 + 2)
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


@pytest.mark.parametrize("pause", [0, 4])
@pytest.mark.parametrize(("size", "jitter"), [(1, 0.004), (32, 0.03), (128, 0.1)])
def test_xdf_dated_as_its_chunks_were_pushed(tmp_path, size, jitter, pause):
    data, count = np.tile(DATA, 3), np.arange(7680)
    late = np.random.default_rng(1).uniform(0, jitter, 7680 // size).repeat(size)
    stamps = 100 + count / 256 + late + pause * (count >= 3840)
    read = Read(xdf(tmp_path / "a.xdf", ("amp", "EEG", 256, "int16", TYPED, data, stamps, 7.0)))
    assert (read.info.sfreq, read.data.shape) == (256, data.shape)
    assert read.gaps == [pytest.approx((15, 19), abs=jitter + 1 / 256)] * bool(pause)


def test_xdf_with_its_clock_offsets_last_and_an_early_marker(tmp_path):
    count = np.arange(2560)
    path = xdf(
        tmp_path / "a.xdf",
        ("amp", "EEG", 256, "int16", TYPED[:2], DATA[:2], 100 + count / 256, 0.0),
        ("contact", "EEG-Quality", 256, "int16", [], DATA, 100 + count / 256, 0.0),
        ("codes", "", 0, "int32", [], np.array([[1, 2]]), np.array([49.0, 58.0]), 50.0),
    )
    with path.open("ab") as file:
        for k in range(1, 10):
            file.write(struct.pack("<BIHIdd", 4, 22, 4, 2, 49 + k, 50 + k / 100))
    read = Read(path)
    assert (len(read.data), read.markers) == (2, [(-1, "1"), (8.09, "2")])


@pytest.mark.parametrize("step", [-90.0, 500.0])
def test_xdf_whose_senders_clock_was_reset(tmp_path, step):
    parts = [
        ("amp", "EEG", 256, "int16", TYPED, DATA, first + np.arange(2560) / 256, offset)
        for first, offset in ((100, 0.0), (113 + step, -step))
    ]
    codes = "codes", "", 0, "int32", [], np.array([[7]]), np.array([115.0]), 0.0
    after = xdf(tmp_path / "b.xdf", parts[1]).read_bytes()
    path = xdf(tmp_path / "a.xdf", parts[0], codes)
    path.write_bytes(path.read_bytes() + after[after.index(b"</info>") + 7 :])
    read = Read(path)
    assert (read.gaps, read.markers) == ([(10, 13)], [(15, "7")])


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


@pytest.mark.parametrize(
    ("column", "cells"),
    [
        ("good", [True, True, False, True]),
        ("is_bad", [0, 0, 1, 0]),
        ("status", ["", "", "bad", ""]),
    ],
)
def test_nwb_tells_bad_electrodes_and_groups_in_several_ways(tmp_path, column, cells):
    items = {"electrodes/id": range(4), "electrodes/group_name": [*"aaab"]}
    info = Read(nwb(tmp_path / "a.nwb", items | {f"electrodes/{column}": cells})).info
    assert (info.bads, [each.electrode for each in info.describe().values()]) == ({"2"}, [*"aab"])


@pytest.mark.parametrize(
    ("name", "content", "says"),
    [
        ("a.EEG", b"EEG-1200A V01.00".ljust(0x3EE, b"\0") + b"\0\x38\0\0", "EEG-1200A format"),
        ("a.eeg", b"samples", r"Put a\.vhdr beside it"),
        ("a.edf", b"", "it is empty"),
        ("a.edf", b"version https://git-lfs.github.com/spec/v1", "git lfs pull"),
        ("a.e", b"samples", "Nicolet"),
        ("a.xyz", b"samples", r"no known format ends in \.xyz"),
    ],
    ids=range(6),
)
def test_a_refusal_names_the_true_cause(tmp_path, name, content, says):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(dcmstream.InputError, match=says):
        open_recording(tmp_path / name)
