import mne
import numpy as np
import pytest

from dcmstream import InputError
from dcmstream._anatomy.layout import charts
from dcmstream._anatomy.zone import onset_zone
from dcmstream._core.electrodes import arrange, short_names
from dcmstream._core.scalp import scalp_places, scalp_regions
from dcmstream._figures import labels, new_figure
from dcmstream._io.template import inner_skull
from dcmstream._review.findings import findings, first_to_join
from dcmstream._review.record import charts_of
from tests.dashboard import made

SCALP = ["C3", "C4", "Cz", "P3", "P4", "T3", "T4", "T5"]


def shaft(name, n):
    return [f"{name}{k + 1}" for k in range(n)]


def bipolar(name, n):
    return [f"{name}{k}-{name}{k + 1}" for k in range(1, n)]


def places(chart, view=0):
    return dict(zip(chart.channels, chart.points[view] @ [1, 1j], strict=True))


def test_sites_lie_where_a_makers_cap_has_them():
    cap = mne.channels.make_standard_montage("biosemi64").get_positions()["ch_pos"]
    ours = scalp_places(list(cap))
    for name, (x, y, z) in cap.items():
        from_vertex = np.arctan2(np.hypot(x, y), z) / np.radians(115)  # its Iz is at 115 degrees
        assert abs(ours[name] - from_vertex * np.exp(1j * np.arctan2(y, x))) < 0.05, name


@pytest.mark.parametrize(
    ("names", "kind"),
    [
        (SCALP, "head"),
        ([f"EEG {name}-Ref" for name in SCALP], "head"),
        (["F3-M2", "F4-M1", "C3-M2", "C4-M1", "O1-M2", "O2-M1"], "head"),
        (["FP1-F7", "F7-T7", "T8-P8-0", "T8-P8-1", "FZ-CZ"], "head"),
        (shaft("C", 64), "electrodes"),
        (shaft("F", 8) + shaft("T", 8) + shaft("O", 6), "electrodes"),
        (bipolar("C", 8)[3:] + bipolar("P", 8)[3:], "electrodes"),
        (shaft("ch", 30), "ring"),
        (["V1", "STG"], "ring"),
        (["Cz"], "ring"),
        (["A1", "A100000"], "ring"),
    ],
)
def test_the_names_choose_the_chart_and_no_two_channels_share_a_place(names, kind):
    chart = charts(names)[0]
    assert chart.kind == kind
    assert len(set(places(chart).values())) == len(names)


def test_the_two_temples_are_never_neighbours():
    in_order = [SCALP[k] for k in arrange(SCALP).order]
    assert in_order == ["T3", "T5", "C3", "P3", "Cz", "C4", "P4", "T4"]
    for chart in charts(SCALP):
        assert places(chart)["T3"].real < -0.3 < 0.3 < places(chart)["T4"].real
    assert scalp_regions(SCALP)["T5"] == "left temporal"


def test_a_grid_has_rows_and_a_bipolar_channel_lies_between_its_contacts():
    names = shaft("G", 20)[::-1] + bipolar("L'", 4)
    guessed, told = charts(names)[0], charts(names, grids={"g": 4})[0]
    assert "Rows of 5 for G are a guess" in guessed.caption
    assert "guess" not in told.caption
    assert places(guessed)["G7"] - places(guessed)["G1"] == pytest.approx(1 - 1j)
    assert places(told)["G9"] - places(told)["G1"] == pytest.approx(-2j)
    numbers = {note.text: note.x for note in told.notes if note.style == "contact"}
    assert places(told)["L'2-L'3"].real == pytest.approx((numbers["2"] + numbers["3"]) / 2)


def test_projections_keep_left_on_the_left_and_say_what_they_lack():
    positions = {"POL A1": (-0.03, 0, 0), "A1-A2": (-0.04, 0.02, 0.01), "B1": (0.02, 0.0, 0.0)}
    names = ["A1-A2", "POL A1", "B1", "C1"]
    chart = charts(names, positions, "brain")[0]
    moves = [places(chart, view)["A1-A2"] - places(chart, view)["B1"] for view in range(3)]
    assert moves == pytest.approx([-0.06 + 0.02j, -0.02 + 0.01j, -0.06 + 0.01j])
    assert "from the left" in [note.text for note in chart.notes]
    assert "not drawn: C1" in chart.caption
    assert (len(chart.outlines), len(charts(names, positions, "")[0].outlines)) == (3, 0)
    rise = inner_skull("head").mean(axis=0) - inner_skull("brain").mean(axis=0)
    assert rise[2] == pytest.approx(0.04, abs=0.015)  # the ears lie below the commissure


def test_names_are_shortened_only_while_they_stay_apart():
    assert short_names(["EEG MOF_01-REF", "POL A1", "EEG A1-Ref"]) == [
        "MOF_01",
        "POL A1",
        "EEG A1-Ref",
    ]
    long = [f"{30 * 'x'}{k}-end" for k in (1, 2)]
    assert list(labels.labels_of(long).values()) == long


def test_every_label_of_a_crowded_axis_names_exactly_the_rows_that_it_spans():
    names, axes = bipolar("L'", 14) + bipolar("N'", 12) + shaft("G", 64), new_figure(4, 4).gca()
    labels.name_channels(axes, "y", names, 200)
    edges = (axes.yaxis.get_ticklocs(minor=True) + 0.5).astype(int)
    texts = [text.get_text() for text in axes.get_yticklabels()]
    assert texts[:1] + texts[-2:] == ["L' 1–9", "G 49–56", "G 57–64"]
    for text, first, stop in zip(texts, edges[:-1], edges[1:], strict=True):
        electrode, low, high = text.replace("–", " ").split()
        assert names[first].split("-")[0] == electrode + low
        assert names[stop - 1].split("-")[-1] == electrode + high


def test_an_onset_zone_is_written_as_contacts_ranges_and_electrodes():
    names = [f"EEG {name}-REF" for name in shaft("A", 12) + shaft("A'", 2) + shaft("B", 2)]
    chosen = short_names(onset_zone("a1, A9..10; A4-A5, A', ", names))
    assert chosen == ["A1", "A4", "A5", "A9", "A10", "A'1", "A'2"]
    for text in ("A1..4", "A1-4"):
        assert onset_zone(text, shaft("A", 16)) == shaft("A", 4)
        assert onset_zone(text, bipolar("A", 16)) == bipolar("A", 5)
    assert onset_zone("L2 L3", bipolar("L", 8)) == ["L1-L2", "L2-L3", "L3-L4"]
    assert onset_zone("POL A1, A 2", ["POL A1", "POL A2", "POL A3"]) == ["POL A1", "POL A2"]
    assert onset_zone("L2, L5-L6", bipolar("L", 8)) == ["L1-L2", "L2-L3", "L5-L6"]
    with pytest.raises(InputError, match="'B7', which is no channel"):
        onset_zone("A1, B7", names)


def test_findings_own_up_to_what_is_not_known():
    def where(names=made.CHANNELS, **fields):
        return findings(made.episode(names, **fields), str).where

    assert where() == (
        "The likeliest onset is at A1, followed by B1. Power first rose at 8 s, on A1."
    )
    assert "A1 comes first in 50% of resamplings" in where(p_first=[0, 0.5, 0.5, 0])
    assert "the ranking may be noise" in where(recruited=4 * [None])
    assert where(["Cz", "T5", "T3", "T4"]).endswith("at 8 s, on T3.")
    assert "at T3 (left temporal)" in where(["Cz", "T5", "T3", "T4"])
    assert "side is not established" in where(["Cz", "T5", "T3", "T4"], recruited=[None, 8, 8, 9])


def test_a_leader_is_among_the_traces_however_late_it_joined():
    episode = made.episode(recruited=[8, 10, None, 9])
    assert first_to_join(episode, made.CHANNELS, 3) == ["A2", "B1", "A1"]


def test_sources_are_drawn_in_the_brain_where_the_settings_put_them():
    status = made.status()
    status.config["sources"] = {"left": (-40, 0, 0), "right": (40, 20, 0)}
    at = places(charts_of(status, ["left", "right"])[0])
    assert at["right"] - at["left"] == pytest.approx(0.08 + 0.02j)
