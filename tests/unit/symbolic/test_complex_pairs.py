"""A traced complex function gives what NumPy gives."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fmc_core as fmc
from fmc_core.symbolic.evaluation import array_function

PLANE = [(-2 - 2j, 2 + 2j)]
FORMULAS = {
    "arithmetic": lambda z: (2 - z) * (z + 1j) / (z * z + 9) - 3 / (z - 4j) + np.complex128(2j) * z,
    "powers": lambda z: z**3 + (z + 5) ** -2 + (z + 3) ** 0.3 + 2**z + (z + 3) ** 1j,
    "parts": lambda z: z.real * 1j + abs(z) + np.conj(z) * np.imag(z) + np.angle(z + 3) + z.conjugate(),
    "functions": lambda z: np.exp(z) + np.log(z + 3) + np.sqrt(z + 3) + np.exp(1j * z.real),
    "circular": lambda z: np.sin(z) + 2 * np.cos(z) + np.tan(z / 2),
    "hyperbolic": lambda z: np.sinh(z) + 2 * np.cosh(z) + np.tanh(z / 2),
    "branches": lambda z: np.where(abs(z) < 1.01, z * z, 1j) + (z if z.real > 0.01 else 2),
    "a real value": lambda z: z.imag,
}
MAPS = {name: fmc.open_map(box=PLANE)(formula) for name, formula in FORMULAS.items()}


@given(st.sampled_from(list(FORMULAS)), st.floats(-2, 2), st.floats(-2, 2))
def test_it_is_what_numpy_gives(name, x, y):
    assert complex(*MAPS[name]([x, y])) == pytest.approx(complex(FORMULAS[name](complex(x, y))), abs=1e-12)


def test_arrays_and_mixed_states():
    def ring(state):
        z, angle = state[:3], state[3]
        z = np.roll(z, 1) * np.exp(1j * angle * np.arange(3)) + np.mean(z) + z.imag
        return [*z, np.sum(np.abs(z) ** 2)]

    definition = fmc.open_map(box=[*PLANE * 3, (0, 1)], coordinates=list("abcx"))(ring)
    point = np.random.default_rng(0).random(7)
    *z, x = ring(np.r_[point[:6].view(complex), point[6]])
    assert definition(point) == pytest.approx([*np.array(z).view(float), x])
    assert definition.bind({}).coordinates == ["re_a", "im_a", "re_b", "im_b", "re_c", "im_c", "x"]


def test_numpy_finds_the_parts_of_the_state():
    swapped = fmc.open_map(box=PLANE, escape=lambda z: np.imag(z) < -1)(
        lambda z: np.imag(z) + 2j * np.real(z)
    )
    assert swapped(1 + 3j) == pytest.approx(3 + 2j)
    assert array_function(swapped.bind({}).escape)(np.array([[0, 0], [0, -2]])).tolist() == [[False, True]]


def test_a_start_may_be_complex():
    squared = fmc.open_map(box=(0, 1), start=lambda u: u + 0.5j, escape=lambda z: abs(z) > 2)(lambda z: z * z)
    assert squared([1, 2]) == pytest.approx([-3, 4])


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        (lambda z: z if z > 0 else 1, "complex numbers have no order"),
        (lambda z: np.arcsin(z), "black_box"),
        (lambda z: complex(z.real, 1), r"x \+ 1j \* y"),
        (lambda z: z + np.array([z.real + 1j]).imag[0], "other values on numbers than when it is traced"),
    ],
)
def test_what_cannot_be_traced_is_refused(rule, message):
    with pytest.raises(fmc.FmcError, match=message):
        fmc.open_map(box=PLANE)(rule)
