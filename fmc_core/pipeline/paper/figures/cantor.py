"""Figure 2: the two-scale Cantor landscape, and how each plateau begets two."""

from pathlib import Path

from fmc_core.pipeline.paper.runs import A, B
from fmc_core.runtime.figures import BLUE, GREY, VERMILION, figure
from fmc_core.runtime.storage.tables import write_rows

_LEVELS = 9


def plateaus(levels: int) -> list[dict[str, float]]:
    """From left to right. `k` counts how often the scale 1/b was taken."""

    def within(t: int, k: int, start: float, end: float) -> list[dict[str, float]]:
        """`start` is the end that maps to 0; the slope −b reverses an interval."""
        if t > levels:
            return []
        near, far = start + (end - start) / A, end - (end - start) / B
        middle = {"t": t, "k": k, "left": min(near, far), "right": max(near, far), "width": abs(far - near)}
        return [*within(t + 1, k, start, near), middle, *within(t + 1, k + 1, end, far)]

    return sorted(within(1, 0, 0.0, 1.0), key=lambda plateau: plateau["left"])


def draw(folder: Path) -> None:
    found = plateaus(_LEVELS)
    with figure(folder, "cantor", (5.6, 3.3)) as drawing:
        axes = drawing.subplots()
        edges = [edge for each in found for edge in (each["left"], each["right"])]
        heights = [each["t"] for each in found for _ in range(2)]
        axes.fill_between(edges, heights, color=BLUE, alpha=0.2, linewidth=0)
        axes.plot(edges, heights, color=BLUE, linewidth=0.5)
        for each in (each for each in found if each["t"] <= 2):
            name = "$\\varepsilon$" if each["t"] == 1 else f"$\\varepsilon/{'ab'[int(each['k'])]}$"
            height = each["t"] + 0.3
            arrow = {"arrowstyle": "<->", "color": VERMILION, "shrinkA": 0, "shrinkB": 0}
            axes.annotate("", (each["left"], height), (each["right"], height), arrowprops=arrow)
            axes.text(each["left"] + each["width"] / 2, height + 0.2, name, ha="center", fontsize=10)
        axes.set(xlim=(0, 1), ylim=(0, _LEVELS), xlabel="$x$", ylabel="escape time $t$")

        tree = axes.inset_axes((0.345, 0.36, 0.395, 0.6), xlim=(-2.1, 1.9), ylim=(0.5, 4.4))
        tree.set_axis_off()
        for t in (1, 2, 3):
            for k in range(t):
                place = k - (t - 1) / 2
                count = sum(each["t"] == t and each["k"] == k for each in found)
                factors = (("a", t - 1 - k), ("b", k))
                power = "".join(letter + f"^{times}" * (times > 1) for letter, times in factors if times)
                text = f"{count} \\times " * (count > 1) + "\\varepsilon" + f"/{power}" * bool(power)
                tree.text(1.15 * place, t, f"${text}$", ha="center", va="center", backgroundcolor="white")
                for side in (-0.5, 0.5) if t < 3 else ():
                    tree.plot([1.15 * place, 1.15 * (place + side)], [t, t + 1], color=GREY, linewidth=0.7)
            tree.text(-2.05, t, f"$t = {t}$", va="center", color=GREY, fontsize=8)
        tree.text(0, 3.8, f"plateau widths, $(a, b) = ({A}, {B})$", ha="center")
    write_rows(folder / "cantor.tsv", found)
