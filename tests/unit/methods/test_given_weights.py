from pathlib import Path

import pytest

from fmc_core.errors import FmcError
from fmc_core.methods.escape_time.given_weights import read_weights

TABLE = "# weights\nt\tln_rho\tln_sigma\n1\t-1.0\t-0.5\n2\t-2.0\t-1.5\n3\t-3.0\t-2.5\n4\tnan\t?\n"


def read(text):
    Path("weights.tsv").write_text(text)
    return read_weights("weights.tsv", 3, needs_sigma=True)


@pytest.mark.parametrize(
    ("good", "bad", "cause"),
    [
        ("-2.0", "-2.O", "line 4: ln_rho is '-2.O'"),
        ("-2.5", "#DIV/0!", "line 5: ln_sigma is '#DIV/0!'"),
        ("\n2\t", "\ntwo\t", "line 4: t is 'two'"),
        ("\t-1.5", "", "line 4: the value of ln_sigma is missing"),
        ("2\t-2.0\t-1.5\n", "", "lacks ln_rho or ln_sigma at t = 2"),
    ],
)
def test_a_bad_cell_is_named_with_its_line_and_text(good, bad, cause):
    with pytest.raises(FmcError, match=cause):
        read(TABLE.replace(good, bad))


def test_cells_that_are_not_needed_may_be_bad():
    assert read(TABLE)[:, 1:].tolist() == [[-1, -2, -3], [-0.5, -1.5, -2.5]]
