import contextlib

import pytest

import dcmstream
from dcmstream._views.stored import StoredBoard
from dcmstream_services.dashboard import serving
from dcmstream_services.dashboard.server import hosting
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


@pytest.fixture(scope="module")
def tab():
    """One tab serves a whole file, since a new one costs more than most tests."""
    if not made.chromium():
        pytest.skip("needs chromium on the PATH")
    with made.headless() as browser:
        page = browser.new_page()
        faults = []
        own = ("http://127.0.0.1:", "file:", "data:")
        page.on("pageerror", lambda error: faults.append(error.stack))
        page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
        page.on("request", lambda r: r.url.startswith(own) or faults.append(r.url))
        yield page, faults


@pytest.fixture
def page(tab):
    """A page that fails the test if a script fails, a dialog opens or another host is asked."""
    page, faults = tab
    faults.clear()
    page.set_viewport_size({"width": 1400, "height": 900})
    page.emulate_media(media="screen")
    yield page
    if page.url.startswith("http"):
        page.evaluate("sessionStorage.clear()")  # in case a port is used again
    page.goto("about:blank")
    assert not faults
