"""The page of EEG, the anatomy, the episodes and the epochs, in a browser."""

import math
import re

import pytest

from tests.dashboard import made
from tests.support import wait_for

expect = pytest.importorskip("playwright.sync_api").expect
expect.set_options(timeout=30_000)

ONSET, GREEN = [0xC2, 0x18, 0x5B], [0x00, 0x80, 0x5E]
LEFT, RIGHT, TOP, LANE = 70, 26, 30, 68  # px, with four short names


def x_at(page, canvas, share):
    return LEFT + (page.locator(canvas).bounding_box()["width"] - LEFT - RIGHT) * share


def column(page, canvas, x):
    """Return the colour and opacity of each pixel, from the top down."""
    script = "(c, x) => [...c.getContext('2d').getImageData(x, 0, 1, c.height).data]"
    values = page.locator(canvas).evaluate(script, round(x))
    return [values[k : k + 4] for k in range(0, len(values), 4)]


def labelled(page, canvas, text):
    expect(page.locator(canvas)).to_have_attribute("aria-label", re.compile(re.escape(text)))
    expect(page.locator("main")).to_have_attribute("aria-busy", "false")


def test_the_eeg_is_true_to_scale_is_marked_and_is_paged_by_keyboard(page, stored):
    def first_trace(seconds):
        """How far above its own line A1 stands, in lanes."""
        pixels = column(page, "#eeg", x_at(page, "#eeg", (seconds - 5) / 10))
        inked = [y for y, (r, g, b, a) in enumerate(pixels) if a > 100 and max(r, g, b) < 110]
        return (TOP + LANE - next(y for y in inked if y > TOP) - 0.5) / LANE

    page.goto(stored(made.ictal()))
    labelled(page, "#eeg", "EEG of 4 channels from A1, 5 to 15 s")  # it opens at the episode
    expect(page.locator("#gain")).to_have_text("30 µV")
    page.keyboard.press("-")
    expect(page.locator("#gain")).to_have_text("50 µV")
    decayed = 40 * math.exp(-0.2 * math.pi)  # µV, 0.2 s into the step, after the high-pass
    assert first_trace(8.2) == pytest.approx(decayed / 50, abs=0.04)  # negative is up
    page.keyboard.press("-")
    expect(page.locator("#gain")).to_have_text("70 µV")
    assert first_trace(8.2) == pytest.approx(decayed / 70, abs=0.04)

    joins = column(page, "#eeg", x_at(page, "#eeg", 0.45) - 7)  # B1 is the fourth, at 9.5 s
    assert {round((y - TOP) / LANE) for y, c in enumerate(joins) if c[:3] == ONSET} == {0, 4}
    page.hover("#eeg", position={"x": x_at(page, "#eeg", 0.05), "y": TOP + 3 * LANE})
    expect(page.locator("#tip")).to_contain_text(re.compile("A10: .* µV\nflat, not fitted"))

    page.keyboard.press("ArrowRight")
    expect(page.locator("#tip")).to_contain_text(re.compile(r"^15\.5 s"))  # the pointer is still
    labelled(page, "#eeg", "15 to 25 s")
    expect(page.locator("#moment-seconds")).to_have_text("18 to 20 s")
    page.keyboard.press("Shift+ArrowLeft")
    page.keyboard.press("]")
    labelled(page, "#eeg", "14 to 29 s")
    page.click("#trend", position={"x": x_at(page, "#trend", 0.1), "y": 40})
    labelled(page, "#eeg", "0 to 15 s")
    page.click("#eeg", position={"x": x_at(page, "#eeg", 11 / 15), "y": 100})
    page.click("#single")
    labelled(page, "#network", "A1 → B1")

    page.click("#cleaned")
    expect(page.locator("#eeg-caption")).to_contain_text("Cleaned, as fitted")
    page.click("#cleaned")
    expect(page.locator("#eeg-caption")).not_to_contain_text("as fitted")


def test_an_episode_is_explained_and_set_beside_the_readers_zone_and_epochs(page, stored):
    def drag(start, stop):
        page.locator("#trend").scroll_into_view_if_needed()
        box = page.locator("#trend").bounding_box()
        page.mouse.move(box["x"] + x_at(page, "#trend", start / 30), box["y"] + 50)
        page.mouse.down()
        page.mouse.move(box["x"] + x_at(page, "#trend", stop / 30), box["y"] + 50, steps=2)
        page.mouse.up()

    page.goto(stored(made.ictal()))
    expect(page.locator("#episodes li")).to_have_text("Episode 18 s (01:46:48)6 sdetectorA1, B1")
    expect(page.locator("#findings")).to_contain_text("began at 8 s (01:46:48)")
    expect(page.locator("#alert")).to_be_hidden()
    labelled(page, "#episode-traces", "recruitment: A1, B1, A2, A10")
    expect(page.locator("#stages canvas")).to_have_attribute("aria-label", "onset: A1 → B1")
    expect(page.locator("#episode-ranking tr").nth(2)).to_have_text(
        "B11.001–29.5 stheta0.500000.12500"
    )
    expect(page.locator("#spectrogram-title")).to_contain_text("Power of A1, against the time")
    page.click("#episode-ranking button >> text=B1")
    expect(page.locator("#spectrogram-title")).to_contain_text("Power of B1")

    page.fill("#zone", "A1..2, Z9")
    page.press("#zone", "Enter")
    expect(page.locator("#zone-note")).to_contain_text("'Z9', which is no channel")
    page.fill("#zone", "A1 A2")
    page.press("#zone", "Enter")
    page.keyboard.press("]")  # which no longer goes to the box
    labelled(page, "#eeg", "5 to 20 s")
    expect(page.locator("#findings")).to_contain_text("(2 of 4 channels) holds 1 of the 2")
    wait_for(lambda: column(page, "#eeg", LEFT - 2)[TOP + LANE][:3] == GREEN)
    beside = column(page, "#eeg", LEFT - 2)
    assert [beside[TOP + k * LANE][:3] == GREEN for k in (1, 2, 3, 4)] == [True, True, False, False]

    drag(7, 0)
    page.click("#as-baseline")
    page.select_option("#from-marker", label="from episode 1 (8 s)")
    page.click("#as-epoch")
    expect(page.locator("#moment-seconds")).to_have_text("8 to 10 s")  # a drag is no click
    page.reload()
    expect(page.locator("#flags")).to_have_text(
        '--baseline 0:7 --epoch epoch1=8:14 --onset-zone "A1 A2"'
    )
    labelled(page, "#epochs canvas >> nth=1", "epoch1: A1 → B1")
    expect(page.locator("#epochs table").last.locator("tr").nth(1)).to_have_text(
        "A10.10000–+0.10000"
    )
    page.locator("#epochs button").first.click()
    expect(page.locator("#flags")).to_contain_text(re.compile("^--epoch epoch1=8:14 --onset"))

    page.fill("#from", "18")
    page.fill("#to", "22")
    page.fill("#from", "")
    page.locator("#from").press_sequentially("23")
    expect(page.locator("#selection-note")).to_have_text("End after the start")
    expect(page.locator("#as-epoch")).to_be_disabled()
    page.fill("#to", "29.25")
    page.click("#as-epoch")
    expect(page.locator("#flags")).to_contain_text("--epoch epoch2=23:29.25")
    expect(page.locator("#epochs")).to_contain_text("from 2 windows, 24 to 28 s")


def test_the_triangles_are_those_of_the_open_episode(page, stored):
    def joined_at(seconds):
        page.hover("#eeg", position={"x": x_at(page, "#eeg", 0.1), "y": TOP + 4 * LANE})
        expect(page.locator("#tip")).to_contain_text(f"joined at {seconds} s")

    page.goto(stored([*made.ictal(), made.episode(onset=7.0, number=2, source="user")]))
    labelled(page, "#eeg", "4 to 14 s")
    joined_at(8.5)
    page.keyboard.press("n")
    labelled(page, "#eeg", "5 to 15 s")
    joined_at(9.5)


def test_the_address_keeps_the_view_and_any_time_can_be_typed(page, stored):
    def is_as_chosen():
        labelled(page, "#eeg", "17 to 27 s")
        expect(page.locator("#moment-seconds")).to_have_text("22 to 24 s")
        expect(page.locator("#eeg-caption")).to_contain_text("high-pass 5 Hz; low-pass 35 Hz")
        expect(page.locator("#lowpass")).to_have_value("35")
        expect(page.locator("#gain")).to_have_text("50 µV")

    page.goto(url := stored(made.ictal()))
    expect(page.locator("#gain")).to_have_text("30 µV")
    page.keyboard.press("-")
    page.select_option("#highpass", "5")
    page.select_option("#lowpass", "35")
    page.fill("#go-to", "01:47:02")
    page.keyboard.press("Enter")
    is_as_chosen()
    link = page.url
    page.goto(f"{url}api/state")
    page.go_back()
    is_as_chosen()
    page.keyboard.press("Home")
    labelled(page, "#eeg", "0 to 10 s")
    page.fill("#go-to", "31")
    page.keyboard.press("Enter")
    expect(page.locator("#go-to:invalid")).to_be_focused()
    page.goto(f"{link}&epoch=odd&pair=A1")
    is_as_chosen()


def test_the_gain_follows_a_seizure_unless_the_reader_has_set_it(page, live):
    def send(start, gain):
        for t in range(start, start + 10, 2):
            signal = made.signal(t)
            signal.step = 4 * [gain * 1e-8]
            sender.send(signal, made.window(t))
        labelled(page, "#eeg", f"{start} to {start + 10} s")

    url, sender = live
    sender.send(made.status(hop=60))
    page.goto(url)
    send(0, 1)
    expect(page.locator("#gain")).to_have_text("30 µV")
    send(10, 20)
    expect(page.locator("#gain")).to_have_text("500 µV")
    page.click("#gain")
    send(20, 1)
    expect(page.locator("#gain")).to_have_text("500 µV")


def test_a_live_episode_raises_an_alert_that_stays_until_it_is_answered(page, live):
    url, sender = live
    page.goto(url)
    sender.send(made.status(hop=60), *list(made.ictal(seconds=14))[1:-2])
    labelled(page, "#eeg", "4 to 14 s")
    expect(page.locator("#alert")).to_be_hidden()
    sender.send(made.episode(t_end=None))
    expect(page.locator("#alert")).to_contain_text("Episode 1 began at 8 s (01:46:48) and is going")
    expect(page).to_have_title(re.compile("^⚠ Episode"))
    sender.send(made.episode())
    expect(page.locator("#alert")).to_contain_text("lasted 6 s. Likeliest onset: A1, B1.")
    page.click("#alert-show")
    expect(page.locator("#alert")).to_be_hidden()
    labelled(page, "#episode-traces", "A1, B1")
    sender.send(made.episode(onset=13.0, t_end=None, number=2))
    expect(page.locator("#alert")).to_contain_text("Episode 2")
    sender.run = "restarted"
    sender.send(made.status(hop=60, detector="no signal"))
    expect(page.locator("#alert")).to_contain_text(re.compile("2 of an earlier run.* s or more"))
    expect(page.locator("#alert")).not_to_contain_text("not seen")
    expect(page.locator("#health")).to_contain_text("detector: no signal")
    page.click("#alert-dismiss")
    expect(page.locator("#alert")).to_be_hidden()


def test_a_click_on_the_left_temple_picks_t3_and_positions_offer_a_brain(page, stored):
    names = ["T4", "Cz", "T3", "Fz"]
    spots = {name: (0.02 * k, 0.01 * k, 0.0) for k, name in enumerate(names)}
    status = made.status(channels=names, positions=spots)
    page.goto(stored([status, made.window(0, names, [("T3", "Cz")])]))
    expect(page.locator("#charts button")).to_have_text(["Head", "Brain", "Ring"])
    labelled(page, "#network", "T3 → Cz")
    box = page.locator("#network").bounding_box()
    radius = (box["height"] - 8) / 2.21
    at = {"x": box["width"] / 2 - 0.8 * radius, "y": box["height"] / 2 + 0.055 * radius}
    page.click("#network", position=at)
    expect(page.locator("#verdict")).to_contain_text("Strong evidence for T3 → Cz.")
    page.click("#charts >> text=Brain")
    expect(page.locator("#network-caption")).to_contain_text("the recording's own axes")


def test_the_strongest_row_of_a_crowded_trend_is_named(page, stored):
    names = [f"{e}'{k}-{e}'{k + 1}" for e in "LNFO" for k in range(1, 14)]
    page.goto(
        stored([made.status(channels=names), made.window(0, names, [(names[12], names[20])])])
    )
    labelled(page, "#trend", "Strongest: L'13-L'14")


def test_a_review_is_stored_shown_and_withdrawn(page, stored):
    url = stored(made.ictal())
    page.goto(url)
    page.click("#review-card summary")
    page.fill("#reviewer", made.MARKUP)
    page.click("text=Reject episode 1")
    expect(page.locator("#episodes")).to_contain_text("REJECTED")
    expect(page.locator("#review-log")).to_contain_text(f"reject episode 1, by {made.MARKUP}")
    page.click("#review-log button")
    expect(page.locator("#episodes")).not_to_contain_text("REJECTED")
    entries = made.get(url, "reviews")["reviews"]
    assert [entry["action"] for entry in entries] == ["reject", "withdraw"]
