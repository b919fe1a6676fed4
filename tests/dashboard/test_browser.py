import re
from types import SimpleNamespace

import numpy as np
import pytest

import dcmstream
from dcmstream._core.bands import BandInfluence
from dcmstream._core.settings.service import Access
from dcmstream_services.arguments import build_parser
from dcmstream_services.commands.report import report
from dcmstream_services.commands.rig import keygen
from dcmstream_services.dashboard import serving
from tests.dashboard import made
from tests.ports import free_address, free_port
from tests.support import as_raw, background, couple, wait_for

expect = pytest.importorskip("playwright.sync_api").expect
expect.set_options(timeout=30_000)

ORANGE = [0xC4, 0x55, 0x00, 255]


def shows_arrows(page, text):
    expect(page.locator("#network")).to_have_attribute(
        "aria-label", f"The directed network: {text}"
    )
    expect(page.locator("main")).to_have_attribute("aria-busy", "false")


def matrix_cell(page, source, target, n):
    """Return the middle of a cell, from the indices of its channels by electrode."""
    box = page.locator("#matrix").bounding_box()
    side = min(box["width"], box["height"]) - 64
    left = (box["width"] - side + 62) / 2
    return {"x": left + side * (source + 0.5) / n, "y": 62 + side * (target + 0.5) / n}


def colour_at(page, point):
    script = "(canvas, {x, y}) => [...canvas.getContext('2d').getImageData(x, y, 1, 1).data]"
    return page.locator("#matrix").evaluate(script, point)


def test_a_live_run_is_shown_and_a_click_explains_a_link(page, live):
    url, sender = live
    page.goto(url)
    page.click("#single")
    expect(page.locator("#banner")).to_contain_text("Waiting for results")
    expect(page.locator("#note")).to_have_text("Truth: A1 → B1")
    expect(page.locator("header")).to_contain_text("Not a medical device")
    sender.send(made.status(hop=60, dropped=3), made.signal(0))
    sender.send(made.window(0, bad=["A10"], latency=0.4, surprise=4 * [1.0]))
    shows_arrows(page, "A1 → B1")
    expect(page.locator("#banner")).to_have_text("● Live")
    expect(page.locator("#health")).to_contain_text("lag 0.4 s")
    warnings = ["3 dropped windows", "1 bad channel: A10 (flat)"]
    expect(page.locator("#health .warn")).to_have_text(warnings)
    expect(page.locator("#ranking li").first).to_have_text("A10.10000")

    link = matrix_cell(page, 0, 3, 4)
    off_the_slash = {"x": link["x"] - 9, "y": link["y"] - 9}
    assert colour_at(page, off_the_slash) == ORANGE != colour_at(page, matrix_cell(page, 3, 0, 4))
    page.click("#matrix", position=link)
    expect(page.locator("#verdict")).to_contain_text("Strong evidence for A1 → B1.")
    expect(page.locator("#pair-moment")).to_have_text("0:00 – 0:02")
    expect(page.locator("#pair-tables")).to_contain_text("A1 → B10.9900.250.0")  # with its prior
    expect(page.locator("#pair-tables")).to_contain_text("A1 → B10.9930.75 ± 0.0315 ms")
    expect(page.locator("#pair-tables")).to_contain_text("excitation3 (2.54 to 3.54)")
    expect(page.locator("#spectra canvas")).to_have_count(4, timeout=120_000)
    expect(page.locator("#parameters h3")).to_have_text(
        ["excitation", "slow inhibition", "surprise"]
    )

    poor = made.window(2, bad=["A10"], misfit=4.0)
    poor.pairs.delay = [delay and [0.0, 0.0] for delay in poor.pairs.delay]
    page.click("#latest")
    sender.send(poor)
    expect(page.locator("#pair-tables")).to_contain_text("0.75 ± 0.03not estimated")
    shows_arrows(page, "A1 → B1 (in doubt)")
    expect(page.locator("#health .warn").last).to_have_text("3 poor fits")
    expect(page.locator("#verdict")).to_contain_text(
        "⚠ Poor fit, so there is no verdict on A1 → B1"
    )
    wait_for(lambda: colour_at(page, off_the_slash) != ORANGE)


def test_a_channel_is_never_drawn_with_the_parameters_of_the_one_chosen_before(page, stored):
    page.goto(stored(made.seizure()))
    page.click("#ranking [title=A1]")
    expect(page.locator("#parameters-card")).to_be_visible()
    held = []
    page.route("**/api/parameters?*", lambda route: held.append(route))
    page.select_option("#a", "A2")
    page.select_option("#b", "A10")
    expect(page.locator("#parameters-card")).to_be_hidden()
    page.unroute_all(behavior="ignoreErrors")


def test_each_step_shows_another_window_whatever_the_hop(page, stored):
    links = [("A1", "B1")], [("B1", "A1")]
    windows = [made.window(t, links=each) for t, each in zip((0.7, 0.8), links, strict=True)]
    page.goto(stored([made.status(hop=0.1), *windows]))
    shows_arrows(page, "A1 → B1")
    page.click("#later")  # 0.7 + 0.1 is just below 0.8
    shows_arrows(page, "B1 → A1")


def test_a_time_between_windows_snaps_to_the_nearest_and_steps_cross_a_gap(page, stored):
    page.goto(stored([made.status(hop=4), *map(made.window, (0, 4, 8, 12, 40))]))
    moment = page.locator("#moment-seconds")
    expect(moment).to_have_text("0 to 2 s")
    page.locator("#scrub").fill("11.5")
    expect(moment).to_have_text("12 to 14 s")
    page.dblclick("#earlier")
    expect(moment).to_have_text("4 to 6 s")
    page.keyboard.type("...")
    expect(moment).to_have_text("40 to 42 s")


def test_a_click_holds_its_window_until_the_panel_is_closed_or_the_run_changes(page, live):
    url, sender = live
    moment = page.locator("#moment-seconds")
    sender.send(made.status(hop=60), made.window(0))
    page.set_viewport_size({"width": 1024, "height": 768})
    page.goto(url)
    shows_arrows(page, "A1 → B1")
    page.click("#matrix", position=matrix_cell(page, 0, 3, 4))
    sender.send(made.window(2, links=[]))
    expect(page.locator("#scrub")).to_have_attribute("max", "3.999")
    expect(page.locator("#verdict")).to_contain_text("Strong evidence for A1 → B1.")
    expect(page.locator("#pair-tables table").first).to_be_in_viewport(ratio=1)
    expect(moment).to_have_text("0 to 2 s")
    page.keyboard.press("Escape")
    expect(page.locator("#pair-card")).to_be_hidden()
    expect(moment).to_have_text("2 to 4 s")

    page.click("#ranking [title=A1]")
    expect(page.locator("#pair-card")).to_be_visible()
    other = made.window(0, names := ["C1", "C2", "C3"], [("C1", "C2")], skipped=["C3"])
    made.Sender(sender.output, "second").send(made.status(channels=names, hop=60), other)
    shows_arrows(page, "C1 → C2")
    expect(page.locator("#pair-card")).to_be_hidden()
    expect(page.locator("#health")).to_contain_text("pairs of 1 channel skipped")
    expect(page.locator("#network-caption")).to_contain_text("only the most probable pairs")


def test_nothing_moves_while_data_arrive_and_a_tablet_shows_the_network_first(page, live):
    def places(width, height):
        page.set_viewport_size({"width": width, "height": height})
        return page.evaluate(
            """Object.fromEntries([...document.querySelectorAll("[id]:is(section, canvas, button)")]
              .filter((node) => node.checkVisibility() && !node.closest("#alert"))
              .map((node) => [node.id, node.getBoundingClientRect().toJSON()]))"""
        )

    def shown(t):
        expect(page.locator("#moment-seconds")).to_have_text(f"{t} to {t + 2} s")
        expect(page.locator("#eeg-span")).to_contain_text(f"to {max(t + 2, 10)} s")

    url, sender = live
    sizes = (1280, 800), (1024, 768), (820, 1180)
    sender.send(made.status(hop=60), made.signal(0), made.window(0, clock=1e9))
    page.goto(url)
    shown(0)
    shows_arrows(page, "A1 → B1")
    expect(page.locator("#time-caption")).to_contain_text("Clock")
    before = [places(*size) for size in sizes]
    sender.send(made.status(hop=60, dropped=1234, gaps=56, problem=8 * "The disk is full. "))
    sender.send(made.episode(onset=99_990.0, t_end=None))
    for t in (99_996, 99_998):
        troubled = made.window(t, bad=["A10"], misfit=4.0, latency=12.3, skipped=["A2"])
        sender.send(made.signal(t), troubled)
    shown(99_998)
    expect(page.locator("#episodes li")).to_have_count(1)
    assert [places(*size) for size in sizes] == before
    tablet = before[-1]
    assert tablet["network"]["bottom"] < min(1180, tablet["eeg"]["top"])
    assert min(place["height"] for place in tablet.values()) >= 44


def test_a_publisher_that_refuses_the_dashboard_is_named(page, tmp_path):
    address = free_address()
    keygen(SimpleNamespace(name=tmp_path / "rig"))
    access = Access(key=f"{tmp_path}/rig.key_secret", allow=f"{tmp_path}/rig.key")
    with serving(address, 0, False) as url, made.publishing(address, access=access):
        page.goto(url)
        expect(page.locator("#banner")).to_contain_text(f"{address} refuses the connection")


def test_the_page_says_when_it_is_stale_and_recovers_by_itself(page):
    address, port, banner = free_address(), free_port(), page.locator("#banner")
    with serving(address, port, False) as url, made.publishing(address, url) as sender:
        page.goto(url)
        sender.send(made.status(), made.window(0, latency=0.4), age=7)
        shows_arrows(page, "A1 → B1")
        expect(banner).to_contain_text("STALE: results have stopped")
        expect(page.locator("#health")).not_to_contain_text("lag")
    expect(banner).to_contain_text("STALE: the dashboard's server does not answer")
    with serving(address, port, False), made.publishing(address, url, "second") as sender:
        sender.send(made.status(hop=60), made.window(0, links=[("B1", "A2")]))
        shows_arrows(page, "B1 → A2")
        expect(banner).to_have_text("● Live")


def test_looking_back_in_a_live_run_is_flagged_and_stays_put(page, live):
    url, sender = live
    sender.send(made.status(hop=60), made.window(0, links=[]), made.window(2))
    page.goto(url)
    page.keyboard.press("s")
    shows_arrows(page, "A1 → B1")
    page.click("#earlier")
    shows_arrows(page, "no links")
    sender.send(made.window(4, links=[("A2", "A1")]))
    expect(page.locator("#scrub")).to_have_attribute("max", "5.999")
    expect(page.locator("#banner")).to_contain_text("Looking back at 0:00")
    shows_arrows(page, "no links")
    page.click("#status #latest")
    shows_arrows(page, "A2 → A1")
    page.click("#later")
    sender.send(made.window(6, links=[("A2", "B1")]))
    shows_arrows(page, "A2 → B1")
    page.locator("#scrub").fill("1")
    shows_arrows(page, "no links")
    page.press("#scrub", "l")
    expect(page.locator("#banner")).to_have_text("● Live")


def test_a_stored_run_is_scrubbed_and_markup_in_names_stays_text(page, stored):
    url = stored(made.seizure([made.MARKUP, *made.CHANNELS[1:]]), "the-secret-of-bed-three")
    page.goto(f"{url}?token=the-secret-of-bed-three")
    assert page.url.split("#")[0] == url
    expect(page.locator("#banner")).to_have_text("Stored run. This is not live.")
    expect(page.locator("#moment-seconds")).to_have_text("0 to 2 s")  # it has no episode
    page.click("#latest")
    expect(page.locator("#moment")).to_have_text("01:46:52 – 01:46:54")
    page.locator("#scrub").fill("1")
    expect(page.locator("#moment")).to_have_text("01:46:40 – 01:46:42")
    shows_arrows(page, "no links")
    page.locator("#scrub").fill("5")
    expect(page.locator("#moment")).to_be_empty()

    expect(page.locator("#time-caption")).to_contain_text("from 2001-09-09")
    expect(page.locator("main")).to_have_attribute("aria-busy", "false")
    at_onset = {"x": 70 + (page.locator("#trend").bounding_box()["width"] - 96) * 8.5 / 14, "y": 40}
    page.click("#trend", position=at_onset)
    expect(page.locator("#tip")).to_contain_text(f"onset {made.MARKUP}")
    expect(page.locator("#moment")).to_have_text("01:46:48 – 01:46:50")
    page.get_by_role("button", name=made.MARKUP).click()
    expect(page.locator("#pair-tables")).to_contain_text(f"{made.MARKUP} → ")
    page.click("#theme")
    expect(page.locator("html")).to_have_class("dark")
    assert page.locator("img").count() == 0
    page.context.clear_cookies()
    expect(page.locator("#banner")).to_contain_text("This dashboard needs its token")


def test_one_link_can_be_picked_among_128_channels(page, stored):
    names = [f"{electrode}{k + 1}" for electrode in "ABCDEFGH" for k in range(16)]
    page.goto(stored([made.status(channels=names), made.window(0, names, [("C5", "G16")])]))
    shows_arrows(page, "C5 → G16")
    expect(page.locator("#ranking li")).to_have_count(20)
    page.locator("#ranking").evaluate("(list) => list.scrollTo(0, 50)")
    expect(page.locator("#ranking li")).to_have_count(128)
    page.click("#matrix-card .enlarge")
    wait_for(lambda: colour_at(page, matrix_cell(page, 36, 111, 128)) == ORANGE)
    link = matrix_cell(page, names.index("C5"), names.index("G16"), 128)
    page.click("#matrix", position=link)
    expect(page.locator("#verdict")).to_contain_text("Strong evidence for C5 → G16.")
    page.click("#pair-close")  # which lies over the enlarged matrix
    expect(page.locator("#pair-card")).to_be_hidden()


def test_the_sparse_engine_has_its_view(page, stored):
    page.goto(stored([made.status(), made.sparse(0)]))
    shows_arrows(page, "A1 → B1")
    page.click("#ranking [title=A1]")
    expect(page.locator("#pair-tables tr").nth(1)).to_have_text("A1 → B10.990712.50.3")


def test_the_network_can_be_viewed_by_band(page, live):
    url, sender = live
    windows = [made.network(t, (("A1", "B1"), ("A2", "A10"))) for t in (0, 2, 4)]
    for window in windows:
        ends = {"source": window.links.source, "target": window.links.target}
        rows = [[0.9, 0.1] if window.channels[k] == "A1" else [0.1, 0.4] for k in ends["source"]]
        window.by_band = BandInfluence(bands=["alpha", "gamma"], influence=rows, **ends)
    page.goto(url)
    sender.send(made.status(hop=60), *windows)
    page.click("#bands >> text=α")
    shows_arrows(page, "A1 → B1")
    page.click("#bands >> text=γ")
    shows_arrows(page, "A2 → A10")
    page.click("#bands >> text=γ")
    expect(page.locator("#network-caption")).to_have_text(re.compile("^2 standing links"))


def test_the_standing_network_is_the_default_and_shows_what_a_seizure_changed(page, live):
    url, sender = live
    batch = list(made.changing())
    caption = page.locator("#network-caption")
    page.goto(url)
    sender.send(made.status(hop=60), *batch[1:3])
    expect(caption).to_contain_text("in one window, which cannot show persistence")
    sender.send(*batch[3:11])
    expect(caption).to_contain_text("1 standing link with a probability above 0.95, from 5 windows")
    shows_arrows(page, "A2 → A10")
    sender.send(*batch[11:])
    shows_arrows(page, "A2 → A10, A1 → B1")
    expect(caption).to_contain_text("10 to 20 s. Orange: 1 that did not stand before episode 1.")
    expect(page.locator("#ranking li").first).to_have_text("A10.02000 (0.00100)")
    assert colour_at(page, matrix_cell(page, 0, 3, 4)) == ORANGE

    page.click("#ranking [title=A1]")
    rows = page.locator("#pair-tables tr")
    expect(rows.nth(0)).to_have_text("probabilityevidence (nats)discount (nats)strength")
    expect(rows.nth(1)).to_have_text("A1 → B10.60041.50.25")
    expect(rows.nth(2)).to_have_text("B1 → A1below 0.01–––")
    expect(rows.nth(4)).to_have_text(re.compile("^A1 → B1(> )?0.99"))
    expect(page.locator("#verdict")).to_contain_text("A1 → B1 stands from 10 to 20 s. No strong")
    expect(page.locator("#parameters-card")).to_be_hidden()
    expect(page.locator("#spectra-caption")).to_be_empty()

    page.click("#single")
    shows_arrows(page, "B1 → A2, A2 → A10")
    expect(page.locator("#matrix-kind")).to_have_text("Direct link")


def test_the_evoked_engine_has_its_view(page, stored):
    page.goto(stored([made.status(), made.evoked(0), made.evoked(5)]))
    expect(page.locator("#standing")).to_be_hidden()
    expect(page.locator("#evoked-summary")).to_contain_text("Best network: loop")
    expect(page.locator("#waves h3").first).to_contain_text("90% explained")
    expect(page.locator("#evoked-tables")).to_contain_text("backward STG → A1 (1/s)3241 (35 to 48)")
    page.locator("#scrub").fill("3")
    expect(page.locator("#moment")).to_have_text(re.compile("^0:00"))


def test_cross_spectra_have_their_view(page, stored):
    raw = as_raw(couple(background(np.random.default_rng(0), 2, 2), 1.5))
    networks = {"onward": {"forward": ["A1 -> A2"]}, "none": {}}
    (result,) = dcmstream.analyse(raw, engine="csd", csd={"networks": networks}, fmax=45)
    page.goto(stored([made.status(), result]))
    expect(page.locator("#evoked-summary")).to_contain_text("Best network: onward")
    expect(page.locator("#network-caption")).to_contain_text("1 link with a bagged probability")
    expect(page.locator("#waves h3").last).to_have_text("Coherence of A1 and A2")
    expect(page.locator("#evoked-tables")).to_contain_text(re.compile(r"nmda A1[^,]*, prior"))


def test_the_report_needs_nothing_else_and_shows_markup_as_text(page, tmp_path):
    channels = [made.MARKUP, "B1", "A1", r"$\x$ 脳"]
    links = [(made.MARKUP, "B1")]
    later = (made.window(t, channels, links) for t in range(14, 30, 2))  # enough for it to stand
    run = made.store(tmp_path / "a.run", [*made.seizure(channels), *later])
    report(build_parser().parse_args(["report", str(run), "--html", f"{tmp_path}/a.html"]))
    page.goto((tmp_path / "a.html").as_uri())
    expect(page.locator("body")).to_contain_text(f"{made.MARKUP} → B1")
    expect(page.locator("body")).to_contain_text(f"onset {made.MARKUP}")
    widths = page.evaluate("[...document.images].map((image) => image.naturalWidth)")
    assert len(widths) == 4
    assert all(widths)


def test_a_large_report_fits_a_printed_page_with_no_text_under_7_points(page, tmp_path):
    names = [f"LH{k}" for k in range(40)]
    batch = [message for message in made.ictal(names, seconds=2) if message.type != "marker"]
    run = made.store(tmp_path / "a.run", batch)
    groups = "--group", "onset=LH0", "--group", f"rest={','.join(names[1:])}"
    report(build_parser().parse_args(["report", str(run), "--html", f"{tmp_path}/a.html", *groups]))
    page.set_viewport_size({"width": 688, "height": 1000})  # A4, less its margins
    page.emulate_media(media="print")
    page.goto((tmp_path / "a.html").as_uri())
    broken = page.evaluate(
        """[...document.querySelectorAll("section > table td, td:first-child")].filter((cell) => {
          const range = new Range();
          range.selectNodeContents(cell);
          return new Set([...range.getClientRects()].map((box) => box.top)).size > 1;
        }).map((cell) => cell.textContent)"""
    )
    assert (broken, page.evaluate("document.documentElement.scrollWidth")) == ([], 688)
    assert page.locator("td", has_text="no link").count() == 39
    sizes = page.evaluate(
        r"""[...document.images].flatMap((image) => {
          const fonts = atob(image.src.split(",")[1]).matchAll(/font(?:-size)?:[^;"]*?([\d.]+)px/g);
          return [...fonts].map((font) => (font[1] * image.width) / image.naturalWidth);
        }).concat([...document.querySelectorAll("p, td, th, caption")].map(
          (node) => 0.75 * parseFloat(getComputedStyle(node).fontSize)
        ))"""
    )
    assert 7 <= min(sizes) < 7.5  # the smallest are in the figures
