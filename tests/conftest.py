import os
import subprocess
from pathlib import Path

# Before anything loads liblsl or a BLAS, here or in a child process.
os.environ["LSLAPICFG"] = str(Path(__file__).with_name("lsl_api.cfg"))
os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
import pytest

import dcmstream
from tests import support


@pytest.fixture(scope="session")
def compiled():
    """Compile the default engine once, so that no child process is timed doing it."""
    from dcmstream._stream.cache import warm_up

    warm_up(dcmstream.Config())


@pytest.fixture(scope="session")
def recording(tmp_path_factory, compiled):
    """10 s of four channels at 512 Hz, in which A1 drives A2, and an ECG channel."""
    path = tmp_path_factory.mktemp("recording") / "bed3_raw.fif"
    support.driven_raw().save(path, fmt="double", verbose="error")
    return path


@pytest.fixture(scope="session")
def periodic(tmp_path_factory, compiled):
    """Like `recording`, but repeating every 2 s, for a reader that joins a stream at any moment.

    Each window then holds the same samples, so its verdict does not depend on where it starts.
    """
    path, period = tmp_path_factory.mktemp("periodic") / "bed3_raw.fif", support.driven_raw(2)
    raw = support.as_raw(np.tile(period.get_data(), 5), period.info["sfreq"], period.ch_names)
    raw.save(path, fmt="double", verbose="error")
    return path


@pytest.fixture
def spawn(compiled):
    """Start processes that are killed when the test ends."""
    processes = []

    def start(*command):
        pipe = subprocess.PIPE
        process = subprocess.Popen(list(map(str, command)), stdout=pipe, stderr=pipe, text=True)
        processes.append(process)
        return process

    yield start
    for process in processes:
        process.kill()
        process.wait()
        process.stdout.close()
        process.stderr.close()
