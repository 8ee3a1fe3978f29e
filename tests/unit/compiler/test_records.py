"""Methods of named records, in compiled code."""

from typing import NamedTuple

from fmc_core.compiler.kernels import Kernel, inlined, subroutine


class Adder(NamedTuple):
    number: float

    @inlined
    def act(self, value):
        return value + self.number


class Multiplier(NamedTuple):
    number: float

    @subroutine
    def act(self, value):
        return value * self.number


def in_turn(first, second, value):
    return second.act(first.act(value))


def test_records_with_the_same_fields_keep_their_own_methods():
    assert Kernel(in_turn)(Adder(2.0), Multiplier(3.0), 1.0) == 9
    assert Kernel(in_turn)(Multiplier(2.0), Adder(3.0), 1.0) == 5
