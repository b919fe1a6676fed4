import contextlib

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from dcmstream import Config, InputError, load_config
from dcmstream._stream.components import make_engine
from tests.support import ROOT

TEXT = 'hop = 1\nchannels = ["Ä1", "L\'2"]\n[spectral]\nfmax = 60\n'


@pytest.mark.parametrize("name", ["paper", "seeg", "monitoring"])
def test_shipped_configurations_load(name):
    config = load_config(ROOT / "configs" / f"{name}.toml")
    assert config != Config()
    make_engine(config)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
def test_files_survive_windows_and_settings_override_them(tmp_path, encoding):
    (tmp_path / "rig.toml").write_bytes(TEXT.replace("\n", "\r\n").encode(encoding))
    config = load_config(tmp_path / "rig.toml", hop=0.5, spectral={"fmin": 4})
    assert (config.hop, config.channels) == (0.5, ["Ä1", "L'2"])
    assert (config.spectral.fmin, config.spectral.fmax) == (4, 60)


@pytest.mark.parametrize(
    ("content", "says"),
    [
        (b"montag = 'average'", "Unknown setting 'montag'. Did you mean 'montage'"),
        (b"[spectral]\nfmaxx = 3", "'spectral.fmaxx'. Did you mean 'fmax'"),
        (b"order = 3", r"belongs under \[spectral\]"),
        (b"[spectral]\nhop = 3", "belongs at the top"),
        (b"montage = 'avrage'", "Did you mean 'average'"),
        (b'mains = "60"', "Give the number 60, without quotes"),
        (b"mains = 55", "Choose from 50, 60, 'auto', 'off'|Choose from 'auto', 'off', 50, 60"),
        (b'hop = "1 s"', "expected a number, got '1 s'. Write it without quotes"),
        (b'channels = "A1, A2"', r"expected a list.*Write it as \['A1', 'A2'\]"),
        (b"[sparse]\nobservation = 'blod'", "Did you mean 'bold'"),
        ("hop\N{NO-BREAK SPACE}= 1\n".encode(), "plain character for the NO-BREAK SPACE"),
        ("montage = “bipolar”\n".encode(), "LEFT DOUBLE QUOTATION MARK"),
        (b'[access]\nkey = "C:\\Users\\rig.key"\n', "Windows path in single quotes"),
        (b"```toml\nhop = 1\n```", "Mend '```toml'"),
        (b"hop = 0", "'hop' is not valid"),
        (b"hop = inf", "finite"),
        (b"hop = ", "not valid TOML.*line 1|not valid TOML.*end of document"),
        (b"\nchannels = ['\xc41']", "line 2: byte 0xc4"),
        (b"[evidence]\nbaseline = [5, 1]", "must start before it ends"),
        (b"engine = 'lcdm'", "Unknown engine 'lcdm'"),
        (b"[constants]\nexcitaton = 3", "Did you mean 'excitation'"),
    ],
)
def test_mistakes_are_explained(tmp_path, content, says):
    (tmp_path / "rig.toml").write_bytes(content)
    with pytest.raises(InputError, match=says):
        make_engine(load_config(tmp_path / "rig.toml"))


KEYS = st.sampled_from([*Config.__struct_fields__, "fmin", "epochs", "span", "x"])
VALUES = st.recursive(
    st.integers() | st.floats() | st.text(max_size=5) | st.booleans() | st.dates(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(KEYS, inner, max_size=3),
    max_leaves=6,
)


@settings(
    derandomize=True, deadline=None, suppress_health_check=[HealthCheck.too_slow], max_examples=300
)
@given(st.dictionaries(KEYS, VALUES, max_size=2))
def test_any_settings_are_refused_clearly_or_round_trip(values):
    config = Config()
    with contextlib.suppress(InputError):
        config = load_config(**values)
    assert load_config(config) == config
