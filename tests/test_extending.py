"""The method and the stage of docs/architecture.md work as that page says."""

import os
import re
import shutil
import subprocess
import sys

from tests.support import ROOT
from tests.test_manual import blocks

USE = """
import mne, numpy as np, dcmstream
data = np.random.default_rng(0).normal(size=(3, 2048))
data[1, 4:] += data[0, :-4]
raw = mne.io.RawArray(data, mne.create_info(list("ABC"), 256, "seeg"), verbose="error")
dcmstream.analyse(raw, engine="lagged", lagged={"lag": 4}, out="a.run")
print(dcmstream.summarise("a.run").epochs["whole run"].standing_links()[0][:2])
print(dcmstream.read_results("a.run").to_data_frame("links").arrow.sum())
print([message.count for message in dcmstream.open_run("a.run").messages("arrows")])
raw._data[2] = 0
dcmstream.analyse(raw, engine="lagged", out="flat.run")
print(dcmstream.read_results("flat.run")[0].outflow()[2])
try:
    dcmstream.analyse(raw, engine="lagged", model="cmc")
except dcmstream.InputError:
    print("refused")
from dcmstream_services.cli import main
assert main(["report", "a.run", "--html", "a.html"]) == main(["export", "a.run", "--csv", "a"]) == 0
"""


def test_a_method_and_a_stage_are_each_one_folder_and_one_registration(tmp_path):
    package = shutil.copytree(ROOT / "dcmstream", tmp_path / "dcmstream")
    examples = [b.code for b in blocks(ROOT / "docs/architecture.md") if b.language == "python"]
    for folder, code in zip(("_methods/lagged", "_stages/arrows"), examples, strict=True):
        (package / folder).mkdir()
        for name, text in [
            ("__init__.py", ""),
            *re.findall(r"# (\w+\.py)(?s:(.*?))(?=\n# |$)", code),
        ]:
            (package / folder / name).write_text(text.partition("\n")[2])
    registry = package / "_registry/__init__.py"
    text = registry.read_text()
    for anchor, addition in {
        "import Meta, field\n": "from dcmstream._methods.lagged.settings import Lagged\n",
        "\nMETHODS = {": '"lagged": Method("lagged", ("lagged",)),',
        "\nSTAGES = [": '"arrows", ',
    }.items():
        text = text.replace(anchor, anchor + addition)
    registry.write_text(text + "    lagged: Lagged = field(default_factory=Lagged)\n")
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([".", str(ROOT / "services")])}
    done = subprocess.run(
        [sys.executable, "-c", USE], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert done.stdout.splitlines() == ["('A', 'B')", "4", "[1, 1, 1, 1]", "None", "refused"], (
        done.stderr
    )
    assert done.returncode == 0, done.stderr
