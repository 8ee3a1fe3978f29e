"""Numbers as people write them."""

from decimal import Decimal

from hypothesis import given
from hypothesis import strategies as st

from fmc_core.inputs.values import exact_decimal


@given(st.decimals(allow_nan=False, allow_infinity=False, min_value=-(10**30), max_value=10**30, places=40))
def test_each_decimal_has_one_exact_spelling(number):
    assert Decimal(exact_decimal("x", number)) == number
    assert exact_decimal("x", f"{number:e}") == exact_decimal("x", f" {number:f} ")
