"""CPU time for a round trip in each engine. About 3 minutes."""

from common import henon, show

if __name__ == "__main__":
    rows = []
    for t_max, round_trips in ((16, 100), (45, 24)):
        exact = henon(2, t_max, engine="exact", round_trips=round_trips, learning_round_trips=12, walkers=2)
        runs = {"exact": exact, "isotropic": henon(2, t_max, moves="isotropic"), "default": henon(2, t_max)}
        times = {f"{name}, ms": 1e3 * run.cpu_seconds / run.round_trips for name, run in runs.items()}
        rows.append({"t_max": t_max} | times)
    show("N = 2", rows)
