from math import inf
from pathlib import Path

import mne
import numpy as np
import pytest

from dcmstream import InputError, load_config
from dcmstream._io.files import find_recordings
from dcmstream._io.objects import from_raw
from dcmstream._preprocessing.channels import plan_montage
from dcmstream._stream.averaging import from_file
from tests.sources.test_formats import DATA, NAMES, NOON, Read, edf, nwb
from tests.support import as_raw, write_edf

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
        ("events.tsv", "onset\tduration\n#N/A\t0\n", "line 2: onset is '#N/A'"),
        ("events.tsv", "onset\tduration\n1\tinf\n", "duration is 'inf'"),
        ("ieeg.json", '{"RecordingType": " Epoched"}', "EpochLength"),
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


def bipolar(path):
    return ",".join(plan_montage(Read(path).info, load_config(montage="bipolar")).channels)


def implant(path, n):
    write_edf(path, {f"G{k + 1}": DATA[k % 3] for k in range(n)}, range(10))


@pytest.mark.parametrize(
    ("table", "column", "cells", "pairs"),
    [
        ("channels", "group", "a a b b b b", "G1-G2,G3-G4,G4-G5,G5-G6"),
        ("electrodes", "group", "a a a a b b", "G1-G2,G2-G3,G3-G4,G5-G6"),
        ("electrodes", "hemisphere", "L L L R R n/a", "G1-G2,G2-G3,G4-G5,G5-G6"),
        ("electrodes", "dimension", 6 * "[2x3] ", "G1-G2,G2-G3,G4-G5,G5-G6"),
        ("electrodes", "group\tdimension", 2 * "a\t[1x2] " + 4 * "b\t[2x2] ", "G1-G2,G3-G4,G5-G6"),
    ],
)
def test_the_tables_tell_where_an_electrode_or_a_row_ends(path, table, column, cells, pairs):
    implant(path, 6)
    rows = (f"G{k + 1}\t{cell}\n" for k, cell in enumerate(cells.strip().split(" ")))
    beside(path, f"{table}.tsv", f"name\t{column}\n{''.join(rows)}")
    assert bipolar(path) == pairs


def test_the_best_space_is_taken_with_an_inherited_unit(path, tmp_path):
    write_edf(path, {"A1": DATA[0], "A1-A2": DATA[1]}, range(10))
    for space, x in (("Pixels", 300), ("Other", 9), ("fsaverage", 2)):
        table = f"name\tx\ty\tz\nA1\t{x}\t0\t0\nA2\t4\t0\t0\n"
        path.with_name(f"sub-1_space-{space}_electrodes.tsv").write_text(table)
    (tmp_path / "space-fsaverage_coordsystem.json").write_text('{"iEEGCoordinateUnits": "cm"}')
    info = Read(path).info
    assert (info.space, info.positions) == ("brain", {"A1": (0.02, 0, 0), "A1-A2": (0.03, 0, 0)})
    for space in ("Other", "fsaverage"):
        path.with_name(f"sub-1_space-{space}_electrodes.tsv").unlink()
    assert Read(path).info.positions == {}


@pytest.mark.parametrize("radius", [1, 8.5, 85])
def test_eeglab_positions_with_no_unit(tmp_path, radius):
    path = edf(tmp_path / "sub-1_eeg.edf")
    path.with_name("sub-1_electrodes.tsv").write_text(f"name\tx\ty\tz\nA1\t{radius}\t0\t0\n")
    frame = '{"EEGCoordinateSystem": "EEGLAB", "EEGCoordinateUnits": "n/a"}'
    path.with_name("sub-1_coordsystem.json").write_text(frame)
    assert Read(path).info.positions["A1"] == pytest.approx((0, 0.09, 0), abs=0.006)


@pytest.mark.parametrize(("cell", "rows"), [("B1", [1]), ("a1, C1", [0, 2]), ("A1 B1", [0, 1])])
def test_a_span_that_is_bad_on_some_channels_withholds_only_those(path, cell, rows):
    beside(path, "events.tsv", f"onset\tduration\ttrial_type\tchannel\n3\t2\tBAD_noise\t{cell}\n")
    read = Read(path)
    withheld = np.zeros(DATA.shape, bool)
    withheld[rows, 768:1280] = True
    np.testing.assert_array_equal(np.isnan(read.data), withheld)
    assert (read.gaps, read.info.describe()[NAMES[rows[0]]].bad_spans) == ([], ((3, 5),))
    beside(path, "events.tsv", "onset\tduration\ttrial_type\tchannel\n3\t2\tBAD_noise\tall\n")
    assert Read(path).gaps == [(3, 5)]


def test_a_bad_span_leaves_the_callers_raw_as_it_was():
    notes = mne.Annotations([3], [2], ["BAD_flat"], ch_names=[["A2"]])
    raw = as_raw(DATA.copy()).set_annotations(notes)
    assert np.isnan(Read(from_raw(raw)).data).sum(axis=1).tolist() == [0, 512, 0]
    np.testing.assert_array_equal(raw.get_data(), DATA)


def test_an_epoched_recording_is_cut_at_its_joins(path):
    beside(path, "ieeg.json", '{"RecordingType": "epoched", "EpochLength": 2.5}')
    assert Read(path).gaps == [(2.5, 2.5), (5, 5), (7.5, 7.5)]


@pytest.mark.parametrize(
    ("ending", "content"),
    [
        ("ieeg.json", '{"iEEGReference": "white matter (B1)"}'),
        ("channels.tsv", "name\treference\nA1\tB1\nB1\tn/a\nC1\tintracranial\n"),
    ],
)
def test_the_reference_is_declared_in_text_or_in_a_column(path, ending, content):
    beside(path, ending, content)
    assert [each.is_reference for each in Read(path).info.describe().values()] == [0, 1, 0]


@pytest.mark.parametrize(("onset", "time"), [(6, 66), (66, 66)])
def test_onsets_count_stored_samples_unless_they_cannot(path, onset, time):
    edf(path, onsets=[*range(5), *range(65, 70)])
    beside(path, "events.tsv", f"onset\ttrial_type\n{onset}\tseizure\n")
    assert Read(path).markers == [(time, "seizure")]


def test_a_label_is_one_however_its_accents_are_encoded(path):
    beside(path, "events.tsv", "onset\ttrial_type\n1\tcris\u00e9\n2\tcrise\u0301\n")
    assert len({label for _, label in Read(path).markers}) == 1


def test_a_type_selects_all_its_values_for_an_evoked_fit(path):
    beside(path, "events.tsv", "onset\ttrial_type\tvalue\n2\ttone\t1\n4\ttone\t2\n6\tgo\t3\n")
    for conditions, counts in ((["tone", "go"], [2, 1]), (["tone/2", "go"], [1, 1])):
        averages, _ = from_file(path, load_config(erp={"conditions": conditions}))
        assert averages.n_trials == counts
