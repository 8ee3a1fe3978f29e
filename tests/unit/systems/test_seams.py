import pytest

import fmc_core as fmc
from fmc_core.systems.probes.seams import is_seamless


@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        (lambda x: 2 * x + fmc.sin(2 * fmc.pi * x) / 10, True),
        (lambda x: 2.5 * x, False),
        (lambda x: x + x * x, False),
        (lambda x: 2 * x + abs(fmc.sin(2 * fmc.pi * x)) / 10, False),
    ],
    ids=["periodic", "a jump at the wrap", "a kink at the wrap", "a kink inside"],
)
def test_circle_maps(rule, expected):
    assert is_seamless(fmc.closed_map(box=[(0, 1)], periodic=[0])(rule).bind({})) == expected
