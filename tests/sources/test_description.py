"""One description of a channel serves pairs, layouts, onset zones and the detector."""

import numpy as np
import pytest

import dcmstream
from dcmstream._anatomy.layout import charts
from dcmstream._anatomy.zone import onset_zone
from dcmstream._core.channel import Channel
from dcmstream._core.description import beyond_names, described
from dcmstream._core.electrodes import arrange, share_a_contact
from dcmstream._core.events import StreamInfo
from dcmstream._preprocessing.channels import plan_montage
from dcmstream._preprocessing.preprocessor import Preprocessor
from dcmstream._preprocessing.windows import RawWindow
from dcmstream._stages.episodes.contacts import on_scalp, witnesses
from dcmstream._stages.episodes.describe import Stretch, describe
from dcmstream._stages.episodes.frames import Frame
from tests.preprocessing.test_channels import plan
from tests.sources.test_names import CAP, CHAINS
from tests.support import background

BIPOLAR = dcmstream.load_config(montage="bipolar")


def info_of(names, **fields):
    return StreamInfo("bed", 256.0, tuple(names), len(names) * ("eeg",), **fields)


@pytest.mark.parametrize(
    ("name", "electrode", "numbers", "side"),
    [
        ("D1 01", "D1", (1,), ""),
        ("D1 01-D1 02", "D1", (1, 2), ""),
        ("EEG A'3-Ref", "A'", (3,), "left"),
        ("LFP_R_2_STN_MT", "LFP_R_STN_MT", (2,), "right"),
        ("LFP_L_1_STN-LFP_L_2_STN", "LFP_L_STN", (1, 2), "left"),
        ("L-HIP1-L-HIP2", "L-HIP", (1, 2), "left"),
        ("HC4R", "HCR", (4,), ""),
        ("A1-2", "A", (1, 2), ""),
        ("C3-P3", "", (), "left"),
    ],
)
def test_what_a_name_tells(name, electrode, numbers, side):
    channel = described([name])[name]
    assert (channel.electrode, channel.numbers, channel.side) == (electrode, numbers, side)


@pytest.mark.parametrize(
    ("names", "derived"),
    [
        (f"{CAP},Sph1,Sph2,Mn1,Mn2", CHAINS),
        ("Sph1,Sph2,H1,H2,H3", "H1-H2,H2-H3"),
        ("R_1_MC,R_2_MC,L_3_MC,L_4_MC", "R_1_MC-R_2_MC,L_3_MC-L_4_MC"),
        ("Fp1,F7,T1,T3,Fp2,F8,T2,T4", "Fp1-F7,F7-T3,Fp2-F8,F8-T4"),
        ("1_HIP,2_HIP,3_HIP,4_AMY", "1_HIP-2_HIP,2_HIP-3_HIP"),
        ("D1-1,D1-2,D1-3", "D1-1-D1-2,D1-2-D1-3"),
    ],
)
def test_pairs_follow_the_description(names, derived):
    assert ",".join(plan(names, montage="bipolar").channels) == derived


def test_a_declared_type_counts_before_a_name_unless_it_is_given_to_all():
    names = "F3,F4,C3,C4,Fz,Cz"
    typed = plan(names, 4 * ("seeg",) + 2 * ("eeg",), montage="bipolar")
    assert typed.channels == ("F3-F4", "C3-C4", "Fz-Cz")
    assert plan(names, 6 * ("seeg",), montage="bipolar").channels == ("F3-C3", "F4-C4", "Fz-Cz")


@pytest.mark.parametrize(
    ("brain", "other"),
    [
        (
            f"{CAP},T1,T2,A1,A2,Sp1,FCC3h",
            "POL PG1,POL PG2,POL X9,POL X1,POL X2,POL E,MK,EEG 26-REF",
        ),
        (f"{CAP},H1,H2,H3,H4,H5,X1,X2,X3,X4,X5", "PG1,BP1"),
        ("X1,X2,X9,PG1,PG2,E", "1 Impedance,1-2 (Imp),Imp Fp1,ainp1,Analog In 2"),
    ],
)
def test_leads_that_are_not_brain(brain, other):
    assert ",".join(plan(f"{brain},{other}").channels) == brain


def test_an_eye_lead_that_was_asked_for_has_no_onset_score():
    names = (*CAP.split(","), "POL PG1")
    power = np.random.default_rng(0).normal(size=(80, len(names), 7))
    power[60:, -1] += 9
    frames = [Frame(k / 2, names, each, each[:, 0]) for k, each in enumerate(power)]
    scores = describe(names, 30, Stretch(frames[:60], []), Stretch(frames[60:], []))["onset_score"]
    assert [score is None for score in scores] == [*16 * [False], True]


def test_shafts_with_a_digit_in_their_name():
    names = [f"D{shaft} 0{k}-D{shaft} 0{k + 1}" for shaft in (1, 2) for k in (1, 2, 3)]
    assert arrange(names).electrodes == [("D1", 3), ("D2", 3)]
    assert charts(names)[0].kind == "electrodes"
    assert onset_zone("D2", names) == names[3:]
    assert onset_zone("D1 01", names) == onset_zone("D1 1..1", names) == names[:1]


@pytest.mark.parametrize("names", ["T3-T5,C3-P3,C4-P4", "Fp1-F7,F7-T3", CHAINS])
def test_bipolar_scalp_channels_lie_on_a_head(names):
    assert (charts(names.split(","))[0].kind, on_scalp(names.split(","))) == ("head", True)


def test_hyphens_in_a_shafts_name_hide_no_shared_contact():
    names = ["L-HIP1-L-HIP2", "L-HIP2-L-HIP3", "B1-B2"]
    assert share_a_contact(*names[:2])
    assert [set(group) for group in witnesses(names)] == [{0, 1}, {2}]


def test_declared_electrodes_reach_pairs_layouts_and_zones():
    names = [str(k) for k in range(1, 7)]
    declared = {name: Channel(electrode="up" if int(name) < 4 else "down") for name in names}
    montage = plan_montage(info_of(names, declared=declared), BIPOLAR)
    assert montage.channels == ("1-2", "2-3", "4-5", "5-6")
    known = beyond_names(montage.described)
    assert onset_zone("down", montage.channels, known) == ["4-5", "5-6"]
    notes = charts(montage.channels, known=known)[0].notes
    assert [note.text for note in notes if note.style == "electrode"] == ["up", "down"]
    assert not beyond_names(plan("A1,A2,A3,Fz,Cz", montage="bipolar").described)


def test_a_few_channels_of_a_cap_are_still_on_the_scalp():
    montage = plan(CAP, channels=["C3", "C4"])
    assert (on_scalp(montage.channels), on_scalp(montage.channels, montage.described)) == (0, 1)


def test_positions_tell_where_a_row_ends_and_place_a_pair_midway():
    positions = {f"G{k + 1}": (0.01 * (k % 3), 0.01 * (k // 3), 0.0) for k in range(6)}
    montage = plan_montage(info_of(list(positions), positions=positions), BIPOLAR)
    assert montage.channels == ("G1-G2", "G2-G3", "G4-G5", "G5-G6")
    assert montage.described["G4-G5"].position == (0.005, 0.01, 0.0)


@pytest.mark.parametrize(
    ("names", "montage", "declared", "flat"),
    [
        ("Fz,Cz,Pz,F3,C3", "bipolar", False, 0),
        ("Fz,Cz,Pz,F3,C3", "average", False, 0),
        ("Fz,Cz,Pz,F3,C3", "as-recorded", False, 1),
        ("F3,C3,P3,Fz,Cz", "bipolar", False, 2),
        ("A1,A2,A3,B1,B2", "bipolar", False, 2),
        ("A1,A2,A3,B1,B2", "bipolar", True, 0),
        ("A1-A2,A2-A2,A3-A2,B1-A2,B2-A2", "bipolar", False, 0),
    ],
)
def test_only_a_reference_may_be_stored_as_zeros(names, montage, declared, flat):
    names = names.split(",")
    data = 1e-5 * background(np.random.default_rng(0), 5, 2)
    data[1] = 1e-8
    info = info_of(names, declared={names[1]: Channel(is_reference=declared)})
    preprocessor = Preprocessor(info, dcmstream.load_config(montage=montage))
    assert preprocessor(RawWindow(0, 2, data, None, None)).status.count("flat") == flat
