import contextlib

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from dcmstream import InputError
from dcmstream._io.tables import read_table
from tests.support import shared

VALUES = np.random.default_rng(0).normal(size=(12, 3)).round(4)
NAMES = ["V1", "Région 5", "SPC"]
UNNAMED = ["1", "2", "3"]


def rows(separator=",", mark=".", first=None, quote=""):
    lines = [[quote + str(x).replace(".", mark) + quote for x in row] for row in VALUES]
    return "".join(
        separator.join([first(k), *cells] if first else cells) + "\n"
        for k, cells in enumerate(lines)
    )


@pytest.fixture
def read(tmp_path):
    def read(text, columns=(), encoding="utf-8"):
        (tmp_path / "t.csv").write_bytes(text.encode(encoding))
        return read_table(tmp_path / "t.csv", columns)

    return read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
@pytest.mark.parametrize("header", [True, False])
@pytest.mark.parametrize(("separator", "mark"), [",.", ";.", ";,", "\t.", "\t,", "|."])
def test_every_dialect_gives_the_same_values(read, separator, mark, header, encoding):
    text = "Subject 1\n\n" + header * (separator.join(NAMES) + "\n") + rows(separator, mark) + "\n"
    table = read(text.replace("\n", "\r\n"), encoding=encoding)
    assert table.names == (NAMES if header else UNNAMED)
    np.testing.assert_array_equal(table.values, VALUES)


ABC = ["a", "b", "c"]
FORMS = {
    "quoted names": ('"a, left","b","c"\n' + rows(), ["a, left", "b", "c"]),
    "quoted decimal commas": ("a,b,c\n" + rows(",", ",", quote='"'), ABC),
    "padded title": ("Run 2;;\n;;\na;b;c\n" + rows(";", ",") + ";;\n", ABC),
    "title with a comma": ("Subject 1, rest\na,b,c\n" + rows(), ABC),
    "sep line": ("sep=;\na;b;c\n" + rows(";", ","), ABC),
    "units": ("a,b,c\n(%),(%),(%)\n" + rows(), ABC),
    "units, or none": ("a,b,c\nmV,-,%\n" + rows(), ABC),
    "remarks": ("a,b,c,note\n" + rows().replace("\n", ",checked\n"), ABC),
    "fenced": ("```csv\na,b,c\n" + rows() + "```\n", ABC),
    "numpy": ("# a b c\n" + rows("  "), ABC),
    "spaces and decimal commas": (rows(" ", ","), UNNAMED),
    "trailing separators": ("a,b,c,\n" + rows().replace("\n", ",\n"), ABC),
    "typeset minus": (rows().replace("-", "\N{MINUS SIGN}"), UNNAMED),
    "numbered header": ("0,1,2\n" + rows(), ["0", "1", "2"]),
    "pandas index": (",a,b,c\n" + rows(first=str), ABC),
    "pandas defaults": (",0,1,2\n" + rows(first=str), ["0", "1", "2"]),
    "R row names": ('"a" "b" "c"\n' + rows(" ", first=lambda k: f'"{k + 1}"'), ABC),
    "rounded times": ("Time (s),a,b,c\n" + rows(first=lambda k: f"{k / 256:.3f}"), ABC),
    "clock times": ("time,a,b,c\n" + rows(first=lambda k: f"10:00:{k:02}"), ABC),
    "times with no name": (rows(first=lambda k: f"{1.89 * k:.2f}"), ["2", "3", "4"]),
    "a region called T": ("T,b,c\n" + rows(), ["T", "b", "c"]),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_that_people_save(read, form):
    text, names = FORMS[form]
    table = read(text)
    assert table.names == names
    np.testing.assert_array_equal(table.values, VALUES)


def test_a_first_row_at_rest_is_data(read):
    assert read("0,0,0\n" + rows()).values.shape == (13, 3)


def test_chosen_columns_come_in_order_and_excuse_the_others(read):
    table = read("note,a,b,c\n" + rows(first=lambda k: "moved" if k == 3 else ""), ["c", "a"])
    np.testing.assert_array_equal(table.values, VALUES[:, [2, 0]])
    with pytest.raises(InputError, match=r"no column 'spc'\. Did you mean 'SPC'"):
        read("V1,V5,SPC\n" + rows(), ["spc"])


@pytest.mark.parametrize(
    ("text", "says"),
    [
        ("", "no table"),
        ("a,b,c\n", "no numbers"),
        ("a,b,c\n1.5,,2.5\n" + rows(), "row 2: column 'b' holds nothing"),
        ("a,b,c\nNA,NA,NA\n" + rows(), "row 2: column 'a' holds 'NA', a missing"),
        ("1.5,x,2.5\n" + rows(), "row 1: column '2' holds 'x'"),
        ("a,b,c\nlost\n" + rows(), "row 2: text stands between"),
        ("a,b,c\n" + rows() + "1.5,2.5\n", "row 14: column 'c' holds nothing"),
        ("a,b,c\n" + rows() + "1,2,3,4\n", "row 14: expected 3 values, found 4"),
        ("a,b,c\n" + rows() + "1,2,1e999\n", "row 14: .* too large"),
        ("a,b,c\n" + rows(",", ","), "row 1: the header has 3 names, but the rows have 6"),
        (rows(",", ","), "separators or decimal commas"),
        ("V1\n1,5E-03\n-2,25E-02\n", "separators or decimal commas"),
        ("a;b;c\n" + rows(";", ",") + "1.5;2;3\n", "row 14: .* another decimal mark"),
        ("a\tb\n1,012\t998\n987\t1,003\n", "row 2: .* thousands mark"),
        ("a\tb\n1.012,5\t9,5\n2,5\t3,5\n1,5\t3,5\n", "row 2: .* with a thousands mark"),
        ("a\tb\n1309\t\n2114\t\n1395\t\n", "row 2: column 'b' holds nothing"),
        ("17,53,10\n" + rows(), "row 1: .* names or values"),
        ("0.0,1.0,2.0\n" + rows(), "row 1: .* names or values"),
        ("a,b,c\nd,e,f\n" + rows(), "row 2: this row or row 1"),
        ("a,b,a\n" + rows(), "'a' comes twice"),
        ("t,a,b,c\n" + rows(first=lambda k: str(k + (k > 5))), "row 8: .* from '5' to '7'"),
        ("scan,a,b,c\n" + rows(first=lambda k: str(k // 3)), "does not rise evenly"),
        ("a,b,time\n" + "".join(f"{k % 3}.5,1.5,{k * k}\n" for k in range(9)), "rise evenly"),
        ("t,a,b,c\n" + rows(first=lambda k: str(k or "n/a")), "row 2: column 't' holds 'n/a'"),
    ],
)
def test_what_is_damaged_or_ambiguous_is_refused_with_its_row(read, text, says):
    with pytest.raises(InputError, match=says):
        read(text)


@pytest.mark.parametrize("name", ["rest_nitime.csv", "netsim/timeseries1.csv"])
def test_public_tables(name):
    path = shared(f"data/fmri/{name}")
    np.testing.assert_array_equal(
        read_table(path).values, np.loadtxt(path, delimiter=",", skiprows=1)
    )


PIECES = [*'012,,;\t \n\n\n."#-', "1.5", "time", "a", "NA", "1e999"]


@settings(
    derandomize=True, deadline=None, max_examples=400, suppress_health_check=[HealthCheck.too_slow]
)
@given(st.lists(st.sampled_from(PIECES), max_size=40))
def test_any_text_is_read_or_refused_clearly(tmp_path_factory, pieces):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    path.write_text("".join(pieces))
    with contextlib.suppress(InputError):
        table = read_table(path)
        assert table.values.shape[1] == len(table.names)
        assert np.isfinite(table.values).all()


def test_a_binary_file_is_not_blamed_on_its_encoding(tmp_path):
    np.savez(tmp_path / "scans.npz", y=np.linspace(0, 1, 50))
    with pytest.raises(InputError, match="no table as text"):
        read_table(tmp_path / "scans.npz")
