"""Every kind of system, so that a stored run can make its own again."""

from collections.abc import Callable, Mapping

from fmc_core.systems.absorption import Absorbing
from fmc_core.systems.black_boxes.system import BlackBox
from fmc_core.systems.diffusion import NoisyFlow
from fmc_core.systems.flow import Flow
from fmc_core.systems.map import Map
from fmc_core.systems.protocol import System

KINDS: dict[str, Callable[..., System]] = {"map": Map.from_json, "flow": Flow.from_json}
KINDS |= {"absorbing": Absorbing.from_json, "noisy flow": NoisyFlow.from_json}
KINDS["black box"] = BlackBox.from_json


def from_json(stored: Mapping[str, object]) -> System:
    """A map stores no `kind`. Every other system does."""
    return KINDS[str(stored.get("kind", "map"))](stored)
