import pytest

from dcmstream import InputError
from dcmstream._core.names import find_channel, why_not_brain
from tests.preprocessing.test_channels import plan

CAP = "Fp1,Fp2,F7,F3,F4,F8,T3,C3,C4,T4,T5,P3,P4,T6,O1,O2"
CHAINS = (
    "Fp1-F7,F7-T3,T3-T5,T5-O1,Fp2-F8,F8-T4,T4-T6,T6-O2,"
    "Fp1-F3,F3-C3,C3-P3,P3-O1,Fp2-F4,F4-C4,C4-P4,P4-O2"
)


@pytest.mark.parametrize(
    ("names", "derived"),
    [
        ("A1,A2,A3,Fz,Cz,Pz", "A1-A2,A2-A3,Fz-Cz,Cz-Pz"),
        ("C1,C2,C3,P1,P2,P3,Fz,Cz", "C1-C2,C2-C3,P1-P2,P2-P3,Fz-Cz"),
        (CAP, CHAINS),
        (f"{CAP},A1,A2,T1,T2,X1,X2,X11,PG1,PG2,E", CHAINS),
        (f"{CAP},H1,H2", f"H1-H2,{CHAINS}"),
        ("Fp1.,F3..,C3..,F1,F5,C1,C5,P1,FC1,FC3,CP1,Cz..", "Fp1-F3,F3-C3"),
        ("EEG Fp1-CPz,EEG F3-CPz,EEG C3-CPz,EEG Cz-CPz", "Fp1-F3,F3-C3"),
        ("Fp1-A1,F3-A1,C3-A1,Fp2-A2,F4-A2,C4-A2", "Fp1-F3,F3-C3,Fp2-F4,F4-C4"),
        (f"{CAP},F9,F10,T9,T10,P9,P10,Zy1,Zy2,EEG 26-REF,EEG 27-REF", CHAINS),
        (f"{CAP},F1,F2,F5,F6,C1,C2,AF3,AF4,CB1,CB2,1,2", CHAINS),
        (f"{CAP},FC1,FC2,FC3", f"FC1-FC2,FC2-FC3,{CHAINS}"),
        ("C1,C2,C3,C4,FC1,FC2,FC3,FC4,FCz,H1,H2,H3", "H1-H2,H2-H3"),
        ("TP9,AF7,AF8,TP10,H1,H2,H3", "H1-H2,H2-H3"),
        ("Fp1,Fp2,H1,H2,H3", "H1-H2,H2-H3"),
        ("A1,A2,C1,C2,F1,F2", "A1-A2,C1-C2,F1-F2"),
        ("Fp1-A1,F3-A1,Fp2-A2,F4-A2", "Fp1-F3,Fp2-F4"),
        ("Fp1:Cz,F3/Cz,C3_Cz", "Fp1-F3,F3-C3"),
        ("EEGFp1,EEG.F3,C3_EEG,P3(Ref)", "Fp1-F3,F3-C3,C3-P3"),
        ("A1',A2',B’1,B'2", "A1'-A2',B’1-B'2"),
        ("1-A1,1-A2,1-A3", "1-A1-1-A2,1-A2-1-A3"),
        ("H1-G2,H2-G2,H3-G2", "H1-H2,H2-H3"),
        ("L-HIP1,L-HIP2,R-HIP1,R-HIP2", "L-HIP1-L-HIP2,R-HIP1-R-HIP2"),
        ("la01,LA 2,LA_03", "la01-LA 2,LA 2-LA_03"),
        ("a1,a2,A1,A2", "a1-a2,A1-A2"),
        ("D1 01,D1 02,D2 01,D2 02", "D1 01-D1 02,D2 01-D2 02"),
        ("ECOG_R_1,ECOG_R_2,LFP_R_1,LFP_R_2", "ECOG_R_1-ECOG_R_2,LFP_R_1-LFP_R_2"),
    ],
)
def test_each_electrode_gets_its_own_kind_of_neighbours(names, derived):
    assert ",".join(plan(names, montage="bipolar").channels) == derived


def test_a_bad_contact_does_not_turn_a_shaft_into_scalp():
    montage = plan("F1,F2,F3,F4,C1,C2,C3,C4", bads=["F2", "C2"], montage="bipolar")
    assert montage.channels == ("F3-F4", "C3-C4")


def test_a_grids_pairs_stop_at_the_ends_of_its_rows():
    names, bipolar = ",".join(f"G{k}" for k in range(1, 7)), {"montage": "bipolar"}
    montage = plan(names, recording={"grids": {"g": 3}}, **bipolar)
    assert montage.channels == ("G1-G2", "G2-G3", "G4-G5", "G5-G6")
    with pytest.raises(InputError, match="'GR', which is no electrode"):
        plan(names, recording={"grids": {"GR": 3}}, **bipolar)


def test_what_is_not_brain_and_what_only_sounds_so():
    other = (
        "Resp chest,SaO2 finger,Temp rectal,EOG ROC-LOC,E1-M2,Left EOG,VEOG,EXG3,GSR1,Erg2,Plet,"
        "COUNTER,TIME_STAMP_s,Sample Index,GYROX,Accelerometer X,ACC_Z,Battery Level,Airflow,"
        "Thorax,Chin1,EMG RAT,Event marker,POL DC10,EKG2,Light,Snore,AUX 2"
    )
    brain = "TEMP1,ACC3,LOC2,HR1,PR2,E1,MIC4,POS1,EEG Fp1-Ref,A'1,X5,T3,ABD2,EYEB1x,Fz"
    assert [name for name in other.split(",") if not why_not_brain(name)] == []
    assert [name for name in brain.split(",") if why_not_brain(name)] == []
    assert [bool(why_not_brain("A1", kind)) for kind in ("ieeg", "", "gaze")] == [0, 0, 1]


@pytest.mark.parametrize(
    ("brain", "other"),
    [
        ("CO1,CO2,CO3,MOT 1,MOT 2,Temp_L_1,Temp_L_2,TEMP1,TEMP2,ACC1,ACC2,ACC3", "EtCO2,MOT.Q0"),
        ("E1-A1,E2-A1,E3-A1", "LOC-A1,DC01-A1,EXG1-A1"),
        (CAP, "E1,E2,LOC1,IO1,IO2,Temp1,Temp2,ACC1,ACC2,ACC3"),
        ("A1-0,A1-1,B1", "--0,--1,--2,Temp-0,Temp-1,Temp 1"),
        ("A1,A2", "Breathing Belt,THOR RES,Chest1,CFlow,SpO₂,SkinTemp,Gyr_X,LOC-ROC,Unix time,TRG"),
    ],
)
def test_a_name_is_judged_with_those_around_it(brain, other):
    assert ",".join(plan(f"{brain},{other}").channels) == brain


def test_names_match_loosely_but_never_ambiguously():
    known = ["POL LA01", "EEG Fp1-CPz", "EEG F3-CPz", "A'1", "A1", "b1", "B1", "ECOG_RIGHT_2"]
    asked = ["la 1", "fp1", "a’1", "a1", "B1-Ref", "b 1", "RIGHT_2"]
    found = ["POL LA01", "EEG Fp1-CPz", "A'1", "A1", "B1", None, "ECOG_RIGHT_2"]
    assert [find_channel(name, known) for name in asked] == found
