"""Write a release's runs and its list of names into a folder named after its commit.

    PYTHONPATH=RELEASE:RELEASE/services python tests/released/record.py COMMIT

The committed files are a promise, so they are never written again.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import mne
import numpy as np
from surface import HERE, surface

import dcmstream


def seizure():
    raw = dcmstream.Seizure(n_channels=3, duration=13, onset=1, seed=1).to_raw()
    raw.annotations.append(8.0, 1.0, "BAD_ACQ_SKIP")
    return raw


def trials():
    chain = {"inputs": ["A"], "forward": ["A -> B"], "backward": ["B -> A"]}
    each = [
        dcmstream.erp.simulate(networks={"n": chain}, rate=250, snr_db=20, seed=k) for k in range(3)
    ]
    data = np.hstack([np.pad(evoked.data, [(0, 0), (62, 62)]) for (evoked,) in each])
    raw = mne.io.RawArray(data, mne.create_info(["A", "B"], 250.0, "ecog"), verbose="error")
    return raw.set_annotations(mne.Annotations(np.arange(3) + 87 / 250, 0.0, "tone"))


def store(path, raw, *flags):
    with tempfile.TemporaryDirectory() as folder:
        raw.save(Path(folder) / "simulated_raw.fif", verbose="error")
        command = [sys.executable, "-m", "dcmstream_services", "replay", "simulated_raw.fif"]
        subprocess.run(
            [*command, "--workers", "1", "--out", "out.run", *flags], cwd=folder, check=True
        )
        path.write_bytes((Path(folder) / "out.run").read_bytes())


if __name__ == "__main__":
    release = HERE / sys.argv[1]
    release.mkdir()
    store(release / "ldcm.run", seizure(), "--span", "4", "--onset", "4")
    store(release / "sparse.run", seizure().crop(0, 6), "--engine", "sparse")
    store(release / "erp.run", trials(), "--engine", "erp")
    text = json.dumps(surface(), indent=0, sort_keys=True, ensure_ascii=False)
    (release / "surface.json").write_text(text + "\n", encoding="utf-8")
