"""CPU time for a step and for a round trip, beside the C yardstick. About 8 minutes."""

import tempfile

from common import henon, show, yardstick

import fmc_core as fmc

# The yardstick's seconds, and round trips of the paper's walk, in each turn.
CASES = {(2, 45): (2, 300), (2, 237): (10, 16), (15, 16): (10, 12)}
TURNS = 3  # taken in rotation, since a machine's speed drifts


@fmc.open_map(box=[(-4, 4)] * 4, B=0.3, k=0.4)
def users_henon(state, B, k):
    x_1, x_2, y_1, y_2 = state
    return [3 - x_1**2 + B * y_1 + k * (x_1 - x_2), 5 - x_2**2 + B * y_2 + k * (x_2 - x_1), x_1, x_2]


def compare(sites, t_max, seconds, round_trips):
    c_runs = []
    with tempfile.TemporaryDirectory() as folder:
        for turn in range(1, TURNS + 1):
            c_runs.append(yardstick(sites, t_max, seconds, seed=turn))
            papers = henon(
                sites,
                t_max,
                moves="isotropic",
                round_trips=turn * round_trips,
                learning_round_trips=2 * round_trips,
                walkers=4,
                out=f"{folder}/isotropic",
            )
            default = henon(sites, t_max, round_trips=500 * turn // TURNS, out=f"{folder}/auto")
    c = {name: sum(run[name] for run in c_runs) for name in ("cpu_seconds", "steps", "round_trips")}
    walks = {"C": c, "isotropic": papers.summary, "default": default.summary}
    return [
        {
            "N, t_max": f"{sites}, {t_max}",
            "walk": name,
            "round trips": walk["round_trips"],
            "ns a step": 1e9 * walk["cpu_seconds"] / walk["steps"],
            "step over C's": walk["cpu_seconds"] / walk["steps"] / (c["cpu_seconds"] / c["steps"]),
            "ms a trip": 1e3 * walk["cpu_seconds"] / walk["round_trips"],
            "times faster": c["cpu_seconds"] / c["round_trips"] / (walk["cpu_seconds"] / walk["round_trips"]),
            "learning's share": 1 - walk["cpu_seconds"] / walk["total_cpu_seconds"]
            if name == "default"
            else None,
        }
        for name, walk in walks.items()
    ]


def users_map():
    seconds = {"henon": [], users_henon: []}
    for seed in range(TURNS):
        for map, found in seconds.items():
            run = fmc.sample(map, t_max=45, seed=seed)
            found.append(run.cpu_seconds / run.steps)
    return [{"user's step over the built-in's": sum(seconds[users_henon]) / sum(seconds["henon"])}]


if __name__ == "__main__":
    show("Hénon as a user's map", users_map())
    for case, effort in CASES.items():
        show("Against the yardstick", compare(*case, *effort))
