"""Files of initial conditions, as people and spreadsheets write them."""

from decimal import Decimal
from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import fmc_core as fmc
from fmc_core.inputs.initial_conditions import read_initial_conditions
from fmc_core.systems.lookup import bind


def starts(content, coordinates=("x_1", "y_1")):
    Path("starts").write_bytes(content.encode())
    return [list(map(Decimal, row)) for row in read_initial_conditions(Path("starts"), list(coordinates))[0]]


@pytest.mark.parametrize(
    "content",
    [
        "0.5 0.5\n1.25 -1\n",
        "0.5,0.5\r\n1.25, -1",
        "(0.5, 0.5)\n[1.25, -1],\n",
        "\ufeffx,y\n\n0.5\t.5\n\n# a comment\n1.25;-1e0\n\n",
        "t\tbits\ty_1\tx_1\n9\t64\t0.5\t0.5\n9\t64\t-1\t1.25\n",
        "My starts,\n,\nx_1,y_1\n0.5,0.5\n1.25,-1\n",
        "Run 3\n2026-01-05\nY 1\tX 1\n-\t-\n0.5\t0.5\n-1\t1.25\n",
        "Starts for the paper\n0.5 0.5\n1.25 -1\n",
        "x_1,y_1\nm,m/s\n0.5,0.5\n1.25,-1\n",
        "sep=;\nx_1;y_1\n0,5;0,5\n1,25;-1\n",
        "0,5\t0,5\n1,25\t-1\n",
        "0,5 0,5\n1,25 -1,0\n",
        '"0,5","0,5"\n"1,25",-1\n',
        "```csv\n０．５,0.5\n1.25,−1\n```\n",
        "| y_1 | x_1 |\n|---|---:|\n| 0.5 | 0.5 |\n| -1 | 1.25 |\n",
        "name,x_1,y_1,note\nfirst one,0.5,0.5,\nsecond,1.25,-1,a long one\n",
    ],
)
def test_a_messy_file_equals_the_clean_one(content):
    assert starts(content) == [[0.5, 0.5], [1.25, -1]]


@pytest.mark.parametrize("content", ["0.5\n0.25\n", "x\n0,5\n0,25\n", "0,5\n0,25\n", "Run 3\nx\n.5\n.25"])
def test_one_column(content):
    assert starts(content, ["x"]) == [[0.5], [0.25]]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("1 2\n3\n", "line 2: the value of y_1 is missing"),
        ("x_1\ty_1\n\t2\n", "line 2: the value of x_1 is missing"),
        ("nan 1\n", "x_1 is 'nan', which is not a finite"),
        ("\n", "holds no"),
        ("x_1,y_1\n", "only a header"),
        ("#DIV/0!,1\n1,1\n", "line 1: x_1 is '#DIV/0!'"),
        ("about 0.5,1\n1,1\n", "line 1: x_1 is 'about 0.5'"),
        ("O.5 1\n1 1\n", "line 1: x_1 is 'O.5'"),
        ("(1),1\n", "minus sign in front"),
        ("1,250;2\n", "decimals or thousands"),
        ("1,25;2.5\n", "other numbers have a decimal point"),
        ("0,5,1,25\n", "if its commas mark decimals"),
        ("0.5,1.5,2.5\n", "name each column in a header"),
        ("y_1,z\n1,2\n", "has no column x_1"),
        ("1,2\nx_1,y_1\n3,4\n", "header stands below"),
        ("x_1\n1\n", "has no column y_1"),
    ],
)
def test_a_wrong_or_ambiguous_file_is_explained(content, cause):
    with pytest.raises(fmc.FmcError, match=cause):
        starts(content)


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.lists(st.lists(st.decimals(-9, 9, places=4), min_size=2, max_size=2), min_size=1, max_size=4),
    st.sampled_from([(",", "."), (" ", "."), (";", "."), ("\t", "."), (";", ","), ("\t", ",")]),
    st.sampled_from(["", "x_1|y_1\n", "A title\n\nX 1|Y 1\n"]),
)
def test_every_dialect_gives_the_numbers_back(rows, dialect, heading):
    separator, point = dialect
    lines = [separator.join(str(value).replace(".", point) for value in row) for row in rows]
    assert starts(heading.replace("|", separator) + "\n".join(lines)) == rows


def test_a_header_picks_the_columns_of_points_of_the_box():
    system = bind("heiles", {"step": 0.5})[0]
    Path("starts").write_text("n p_y y\n1 0.25 0.125\n")
    assert read_initial_conditions(Path("starts"), system.coordinates, system.box_coordinates)[0] == [
        ["0.125", "0.25"]
    ]
