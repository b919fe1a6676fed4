import numpy as np
import pytest

from dcmstream import InputError, load_config
from dcmstream._core.events import StreamInfo
from dcmstream._preprocessing.channels import plan_montage


def plan(names, types=None, bads=(), **settings):
    names = tuple(names.split(","))
    info = StreamInfo("bed", 256.0, names, types or len(names) * ("eeg",), frozenset(bads))
    return plan_montage(info, load_config(**settings))


def test_what_is_not_brain_is_left_out_and_listed():
    names = "A1,EKGL,POL DC01,A2,Status,SpO2,EEG ECG-Ref,A3,X,HR1,PR2"
    montage = plan(names, ("eeg",) * 8 + ("emg", "seeg", "seeg"), bads=["A3"])
    assert montage.channels == ("A1", "A2", "HR1", "PR2")
    assert montage.left_out == {
        "EKGL": "ECG",
        "POL DC01": "DC",
        "Status": "trigger",
        "SpO2": "not a brain signal",
        "EEG ECG-Ref": "ECG",
        "A3": "marked bad",
        "X": "of type emg",
    }


def test_a_channel_asked_for_by_name_is_used_whatever_its_type():
    assert plan("POL A1,ECG,A2", channels=["ECG", "a1"]).channels == ("ECG", "POL A1")


def test_pairs_keep_their_order_and_are_not_repeated():
    montage = plan("A,B,C,D", pairs=[("C", "A"), ("A", "C"), ("A", "B")])
    assert montage.channels == ("C", "A", "B")
    assert montage.pairs.tolist() == [[0, 1], [1, 2]]


def test_bipolar_goes_by_electrode_and_number_not_by_order():
    montage = plan("L'8,L'11,N'1,POL N'2,EEG L'9-Ref,L'10,L1,N'4", montage="bipolar")
    assert montage.channels == ("L'8-L'9", "L'9-L'10", "L'10-L'11", "N'1-N'2")
    assert set(montage.left_out) == {"L1", "N'4"}
    assert montage.apply(np.arange(8.0)[:, None], np.ones(8, bool)).ravel().tolist() == [
        -4,
        -1,
        4,
        -1,
    ]


def test_bipolar_does_not_bridge_a_bad_contact():
    assert plan("A1,A2,A3,A4,A5", bads=["A3"], montage="bipolar").channels == ("A1-A2", "A4-A5")


def test_bipolar_channels_are_chosen_by_derivation_or_by_contacts():
    chosen = plan("A1,A2,A3,B1,B2", montage="bipolar", channels=["B1-B2", "A2", "A3"])
    assert chosen.channels == ("B1-B2", "A2-A3")


def test_scalp_bipolar_does_not_cross_the_midline():
    assert plan("C3,C4,Cz,P3,P4,T3,T5", montage="bipolar").channels == ("T3-T5", "C3-P3", "C4-P4")


def test_the_average_is_over_all_usable_brain_contacts():
    montage = plan("A1,A2,A3,A4,ECG", montage="average", channels=["A1", "A2"])
    data = np.array([[1.0], [2], [6], [np.nan], [99]])
    assert montage.apply(data, np.isfinite(data[:, 0])).ravel().tolist() == [-2, -1]


@pytest.mark.parametrize(
    ("names", "settings", "says"),
    [
        ("A1,BTM2", {"channels": ["A1", "BTN2"]}, "no channel 'BTN2'. Did you mean 'BTM2'"),
        ("A1,A2", {"pairs": [("A1", "A1"), ("A1", "A2")]}, "one channel twice"),
        ("A1,ECG", {}, "has 1 channels"),
        ("A1,A2", {"montage": "average"}, "needs 3 brain channels"),
        ("FP1-F7,F7-T7", {"montage": "bipolar"}, "bipolar already"),
        ("A1,A2,B1,B2", {"montage": "bipolar", "channels": ["A1", "B1"]}, "no chosen neighbour"),
        ("A1,A2", {"channels": ["A1", "A2"], "exclude": ["A2"]}, "both chosen and excluded"),
    ],
)
def test_mistakes_are_explained(names, settings, says):
    with pytest.raises(InputError, match=says):
        plan(names, **settings)
