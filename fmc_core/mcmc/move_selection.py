"""Which moves a stage uses. Each move declares its own share and cost, from counts and never from a clock."""

from fmc_core.mcmc.context import RunContext
from fmc_core.mcmc.engine import Mix
from fmc_core.mcmc.state import CYCLE
from fmc_core.mcmc.wang_landau.records import Refinement, Stage


def choose_shares(context: RunContext, stage: Stage, history: list[Refinement]) -> None:
    stage.shares = {}
    for name, move in context.MOVES.items():
        if move.share and (share := move.share(context, stage, history)):
            stage.shares[name] = share


def mixes(context: RunContext, stage: Stage) -> list[Mix]:
    """Of even and of odd walkers. A move with no share is left out, and so is not compiled."""
    found: list[Mix] = []
    for parity in (0, 1):
        mix = {name: share[parity] for name, share in sorted(stage.shares.items())}
        rest = CYCLE - sum(mix.values())
        assert rest >= 0, f"the shares {stage.shares} exceed {CYCLE} steps"
        mix |= {name: rest for name, move in context.MOVES.items() if not move.share}
        found.append({name: share for name, share in mix.items() if share})
    return found


def costly_work(context: RunContext, stage: Stage) -> float:
    """What the stage's costly moves add to the mean work of a step."""
    costs = ((context.MOVES[name].cost, share[0]) for name, share in stage.shares.items())
    return sum(cost(stage.tuning) * share / CYCLE for cost, share in costs if cost)


def uses_costly_moves(context: RunContext, stage: Stage) -> bool:
    return any(context.MOVES[name].cost for name in stage.shares)


def dearer_by(context: RunContext, stage: Stage, history: list[Refinement]) -> float:
    """A step of this stage over one of the last, as far as costly moves change it."""
    plain = next((each for each in reversed(history) if not uses_costly_moves(context, each.stage)), None)
    work = plain.total("work") / plain.total("steps") if plain else context.step_work
    return (work + costly_work(context, stage)) / (work + costly_work(context, history[-1].stage))
