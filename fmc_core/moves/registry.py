"""Every move, by name. The tests run each against known distributions."""

from fmc_core.moves import endpoint, isotropic
from fmc_core.moves.protocol import Context, Lesson, Recipe

MOVES: dict[str, Recipe] = {"endpoint": endpoint.RECIPE, "isotropic": isotropic.RECIPE}


def all_counts() -> list[str]:
    return [name for recipe in MOVES.values() for name in recipe.counts]


def tune_all(context: Context, lesson: Lesson) -> dict[str, float]:
    return {name: value for recipe in MOVES.values() for name, value in recipe.tune(context, lesson).items()}
