import shlex
import shutil
import subprocess
import sys

import pytest
import yaml

from dcmstream_services.arguments import build_parser
from tests.support import ROOT


@pytest.mark.parametrize("unit", ["dcmstream-acquire@.service", "dcmstream-run@.service"])
def test_units_pass_systemds_check_and_use_real_flags(unit, tmp_path):
    text = (ROOT / "deploy" / unit).read_text()
    command = next(line for line in text.splitlines() if line.startswith("ExecStart="))
    assert (
        build_parser().parse_args(shlex.split(command.replace("$ACQUIRE_FLAGS", ""))[1:]).wait > 1e9
    )
    assert "%I" not in text  # which turns the dash of actiCHamp-1811 into a slash
    assert "Restart=always" in text
    assert "RestartPreventExitStatus" not in text  # a busy port has the status of a bad setting
    if not shutil.which("systemd-analyze"):
        pytest.skip("needs systemd-analyze")
    instance = tmp_path / unit.replace("@", "@bed3")
    instance.write_text(text.replace("/opt/dcmstream/bin/dcmstream", sys.executable))
    done = subprocess.run(
        ["systemd-analyze", "verify", instance], capture_output=True, text=True, check=False
    )
    assert done.returncode == 0
    assert "dcmstream" not in done.stderr


def test_compose_uses_real_flags():
    services = yaml.safe_load((ROOT / "deploy" / "compose.yaml").read_text())["services"]
    for name, service in services.items():
        assert build_parser().parse_args(service["command"]).handler[1] == name
