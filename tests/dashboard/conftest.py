import contextlib

import pytest

import dcmstream
from dcmstream_services.dashboard import serving
from dcmstream_services.dashboard.server import hosting
from dcmstream_services.dashboard.stored import StoredBoard
from tests.dashboard import made
from tests.ports import free_address


@pytest.fixture
def live():
    """The URL of a dashboard, and a sender that it listens to."""
    address = free_address()
    with (
        serving(address, 0, False, "Truth: A1 -> B1") as url,
        made.publishing(address, url) as sender,
    ):
        yield url, sender


@pytest.fixture
def stored(tmp_path):
    """Store messages as a run, and return the URL of its dashboard."""
    with contextlib.ExitStack() as stack:

        def serve(batch, token=None):
            run = stack.enter_context(dcmstream.open_run(made.store(tmp_path / "a.run", batch)))
            return stack.enter_context(hosting(StoredBoard(run, "a.run"), 0, False, token=token))

        yield serve
