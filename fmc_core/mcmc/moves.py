"""Every move, by name. The tests run each against known distributions."""

from collections.abc import Mapping

from fmc_core.inputs.settings import SampleSettings
from fmc_core.mcmc.move import Context, Lesson, Recipe
from fmc_core.methods.escape_time.moves import endpoint, isotropic, window
from fmc_core.methods.tilted.moves import length, shift, turn

MOVES: dict[str, Recipe] = {
    "endpoint": endpoint.RECIPE,
    "isotropic": isotropic.RECIPE,
    "window": window.RECIPE,
}
_OF_OTHER_ENSEMBLES = {"tilted": {"length": length.RECIPE, "shift": shift.RECIPE, "turn": turn.RECIPE}}


def moves_of(settings: SampleSettings) -> Mapping[str, Recipe]:
    return _OF_OTHER_ENSEMBLES.get(settings.ENSEMBLE, MOVES)


def all_counts(settings: SampleSettings) -> list[str]:
    return [name for recipe in moves_of(settings).values() for name in recipe.counts]


def tune_all(context: Context, lesson: Lesson) -> dict[str, float]:
    recipes = moves_of(context.settings).values()
    return {name: value for recipe in recipes for name, value in recipe.tune(context, lesson).items()}
