import tracemalloc

import mne
import numpy as np
import pytest

import dcmstream
from dcmstream._core.events import Block, Gap, Marker
from dcmstream._io.files import open_recording
from dcmstream._io.recording import Recording, read_events
from dcmstream._stream.analysis import Analysis
from dcmstream._stream.jobs import Job
from tests.support import as_raw, driven_raw


@pytest.mark.parametrize("montage", ["as-recorded", "average", "bipolar"])
def test_conditioning_is_the_same_for_any_chunking(montage):
    recording = Recording(driven_raw(8, 999.5), "bed")

    def windows(seconds):
        analysis = Analysis(dcmstream.load_config(montage=montage, hop=0.7, mains=50), "bed")
        analysis.engine.analyse = lambda window, mapper: window.data
        items = analysis.cut(read_events(recording, block_seconds=seconds))
        return [job.work(map)[-1] for job in items if isinstance(job, Job)]

    assert len(windows(10)) == 9
    for seconds in (0.003, 0.37, 2):
        np.testing.assert_array_equal(windows(seconds), windows(10))


def test_a_long_file_is_read_in_bounded_memory(tmp_path):
    as_raw(np.ones((32, 256 * 600))).save(tmp_path / "long_raw.fif", verbose="error")
    recording = open_recording(tmp_path / "long_raw.fif")
    tracemalloc.start()
    total = sum(e.data.nbytes for e in read_events(recording) if isinstance(e, Block))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert total == 32 * 256 * 600 * 8
    assert peak < total / 10


def test_bad_spans_and_splices_are_not_analysed_across(compiled):
    raw = driven_raw(22).set_annotations(
        mne.Annotations([5, 9, 9.5, 15], [0, 2, 0.5, 0], ["splice", "BAD_move", "bad", "onset"])
    )
    raw.crop(tmin=2, tmax=None)
    events = list(read_events(Recording(raw, "bed")))
    assert [e for e in events if isinstance(e, Gap)] == [Gap(3, 3, "splice"), Gap(7, 9, "BAD_move")]
    assert Marker(13, "onset") in events
    assert [result.t_start for result in dcmstream.analyse(raw)] == [0, 4, 10, 12, 14, 16, 18]


def test_a_span_gives_the_same_numbers_as_the_whole(compiled):
    whole, part = dcmstream.analyse(driven_raw()), dcmstream.analyse(driven_raw(), start=4, stop=9)
    assert [(r.t_start, r.pairs) for r in part] == [(r.t_start, r.pairs) for r in whole[2:4]]


def test_a_bad_span_at_the_end_is_a_gap_too():
    raw = driven_raw().set_annotations(mne.Annotations([7], [3], ["BAD_end"]))
    assert list(read_events(Recording(raw, "bed")))[-1] == Gap(7, 10, "BAD_end")
