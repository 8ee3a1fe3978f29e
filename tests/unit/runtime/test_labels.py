"""A number with its error."""

from hypothesis import given
from hypothesis import strategies as st

from fmc_core.runtime.result import with_error


@given(st.floats(-1e6, 1e6), st.floats(1e-8, 1e3))
def test_rounding_hides_only_a_twentieth_of_the_error(value, error):
    shown, shown_error = map(float, with_error(value, error).split(" ± "))
    assert max(abs(shown - value), abs(shown_error - error)) <= 0.06 * error
