import pytest
from support import ROOT

from fmc_core.errors import FmcError
from fmc_core.pipeline.planning.config import read_config
from fmc_core.pipeline.planning.plan import make_plan


def plan(**config):
    return make_plan(read_config([], config))


def test_each_entry_takes_the_defaults_of_its_kind():
    found = plan(
        map="tent",
        moves="isotropic",
        betas="-1..1",
        round_trips=70,
        cases=[{"t_max": 5}, {"horizon": [4, 8]}],
    )
    walk, *tilts = (case.run.settings for case in found.cases)
    assert walk.moves == "isotropic"
    assert [each.horizon for each in tilts] == [4, 8]
    assert (tilts[0].betas, tilts[0].round_trips) == ([-1, 0, 1], 70)


def test_a_horizon_belongs_to_extremes_only_beside_a_score():
    scored = {"score": f"{ROOT / 'benchmarks/rare.py'}:total", "threshold": [0.9, 0.99]}
    found = plan(map="closed_tent", **scored, cases=[{"horizon": 4}, {"horizon": 4, "betas": 1}])
    assert [case.run.settings.KIND for case in found.cases] == ["tilt", "extremes", "extremes"]


def test_other_betas_are_another_run():
    assert len(plan(map="closed_tent", horizon=5, cases=[{"betas": 1}, {"betas": [1, 2]}]).runs) == 2


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        ({"horizon": 5, "betas": 1, "moves": "auto"}, "takes no moves"),
        ({"horizon": 5}, "betas is missing"),
        ({"t_max": 5}, "use fmc tilt"),
    ],
)
def test_bad_entries(entry, words):
    with pytest.raises(FmcError, match=words):
        plan(map="closed_tent", cases=[entry])
