from math import inf
from pathlib import Path

import pytest

from dcmstream import InputError
from dcmstream._io.files import find_recordings
from tests.sources.test_formats import NOON, Read, edf, nwb

TABLE = "name\ttype\tstatus\tnote\nA1\tSEEG\tgood\tµ\nB1\tn/a\tbad\t\nC1\tECG\tn/a\t\n"


@pytest.fixture
def path(tmp_path):
    (folder := tmp_path / "sub-1" / "ieeg").mkdir(parents=True)
    return edf(folder / "sub-1_task-a_run-1_ieeg.edf")


def beside(path, ending, content):
    content = content if isinstance(content, bytes) else content.encode()
    path.with_name(path.name.replace("ieeg.edf", ending)).write_bytes(content)


@pytest.mark.parametrize(
    "table",
    [
        TABLE.encode("latin-1"),
        TABLE.encode("utf-16"),
        TABLE.upper(),
        'name\tnote\ttype\tstatus\nA1\t\tSEEG\nB1\t"loose\tn/a\tbad\nC1\t"a, b"\tECG\n',
        TABLE.replace("\t", ";"),
        "Channel name list\n\n" + TABLE.replace("\t", ",").replace("\n", "\r\n"),
        TABLE.replace("B1", "EEG b01-Ref"),
    ],
)
def test_a_table_reads_alike_however_it_was_saved(path, table):
    beside(path, "channels.tsv", table)
    info = Read(path).info
    assert (info.bads, info.types) == ({"B1"}, ("seeg", "eeg", "misc"))


def test_the_nearest_sidecar_that_applies_counts(path, tmp_path):
    (tmp_path / "task-a_channels.tsv").write_text("name\tstatus\nA1\tbad\n")
    (tmp_path / "task-a_ieeg.json").write_text('{"PowerLineFrequency": 60}')
    (tmp_path / "sub-1" / "sub-1_task-b_channels.tsv").write_text("name\tstatus\nB1\tbad\n")
    assert (Read(path).info.bads, Read(path).info.mains) == ({"A1"}, 60)
    (tmp_path / "sub-1" / "sub-1_task-a_channels.tsv").write_text("name\tstatus\nC1\tbad\n")
    assert Read(path).info.bads == {"C1"}


def test_events_positions_and_the_time_of_day(path):
    beside(path, "events.tsv", "onset\tduration\ttrial_type\n2\t4\tBAD_stim\n8,5\tn/a\tseizure\n")
    path.with_name("sub-1_space-x_electrodes.tsv").write_text(
        "name\tx\ty\tz\nA1\t10\t20\t-30\nB1\tn/a\n"
    )
    path.with_name("sub-1_space-x_coordsystem.json").write_text('{"iEEGCoordinateUnits": "mm"}')
    scans = f"filename\tacq_time\nieeg/{path.name}\t2020-01-01T12:01:00\n"
    path.parent.with_name("sub-1_scans.tsv").write_text(scans)
    read = Read(path)
    assert (read.gaps, read.markers[1], read.blocks[0].clock) == (
        [(2, 6)],
        (8.5, "seizure"),
        NOON + 60,
    )
    assert read.info.positions == {"A1": pytest.approx((0.01, 0.02, -0.03))}


@pytest.mark.parametrize(
    ("ending", "content", "says"),
    [
        ("ieeg.json", '{"PowerLineFrequency", 50}', r"ieeg\.json, line 1"),
        ("channels.tsv", "label\tstatus\nA1\tbad\n", r"channels\.tsv has no column 'name'"),
        ("channels.tsv", "name\tstatus\nA1\tnoisy\n", "line 2: status is 'noisy'"),
        ("channels.tsv", "name\tstatus\nZ9\tbad\n", "no name, such as 'Z9'"),
        ("events.tsv", "onset\tduration\n1,234\t0\n", "onset is '1,234'"),
    ],
)
def test_an_unclear_sidecar_is_named(path, ending, content, says):
    beside(path, ending, content)
    with pytest.raises(InputError, match=says):
        Read(path)


@pytest.mark.parametrize(
    ("cells", "band"),
    [
        ("70\t0.5", (0.5, 70)),
        ("DC\t70 Hz", (0, 70)),
        ("35\tn/a", (0, 35)),
        ("n/a\t3", (3, inf)),
        ("0.5\t0", (0.5, inf)),
    ],
)
def test_filters_however_they_are_given(path, cells, band):
    beside(path, "channels.tsv", f"name\tlow_cutoff\thigh_cutoff\nA1\t{cells}\n")
    assert Read(path).info.filters["A1"] == band


def test_a_boundary_in_the_column_of_values_and_a_date_with_no_time(path, caplog):
    rows = "onset\tduration\ttrial_type\tvalue\n5\t3\tSTATUS\tboundary\n99\t0\tlate\t1\n"
    beside(path, "events.tsv", rows)
    scans = f"filename\tacq_time\nieeg/{path.name}\t2020-01-01\n"
    path.parent.with_name("sub-1_scans.tsv").write_text(scans)
    read = Read(path)
    assert (read.gaps, read.blocks[0].clock) == ([(5, 5)], NOON)
    assert "1 markers lie after the end" in caplog.text


def test_folders_that_cannot_be_listed(path, monkeypatch, caplog):
    def refuse(folder):
        raise PermissionError(13, "Permission denied")

    beside(path, "channels.tsv", TABLE)
    monkeypatch.setattr(Path, "iterdir", refuse)
    assert (Read(path).info.bads, "Cannot list" in caplog.text) == ({"B1"}, True)


def test_numbered_nwb_electrodes_are_named_by_the_table(path):
    beside(path, "channels.tsv", TABLE)
    info = Read(nwb(path.with_suffix(".nwb"), {"electrodes/id": range(4)})).info
    assert (info.channels, info.bads) == (("A1", "B1", "C1"), {"B1"})


def test_no_recording_of_a_dataset_is_passed_over_in_silence(path, tmp_path, caplog):
    for suffix in (".nwb", ".trc"):
        path.with_suffix(suffix).touch()
    assert [file.suffix for file in find_recordings([tmp_path])] == [".edf", ".nwb"]
    assert "ieeg.trc" in caplog.text
