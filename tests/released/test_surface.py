"""Whatever a release offered is still offered. More may be added."""

import json

import pytest

from tests.released.surface import HERE, RELEASES, REQUIRED, surface


@pytest.mark.parametrize("release", RELEASES)
def test_every_released_name_is_served_with_its_default(release):
    released = json.loads((HERE / release / "surface.json").read_text(encoding="utf-8"))
    today = surface()
    assert sorted(released.keys() - today.keys()) == []
    changed = {
        name: (promise, today[name])
        for name, promise in released.items()
        if promise not in ("", REQUIRED, today[name])
    }
    assert changed == {}

    def owner(name):
        return name.rpartition("(" if name.endswith(")") else " ")[0]

    demanded = [name for name in today.keys() - released.keys() if today[name] == REQUIRED]
    assert [name for name in demanded if owner(name) in released] == []
