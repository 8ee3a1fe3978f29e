"""Random streams."""

from made_up import prepare_sample

from fmc_core.statistics.streams import Purpose, stream


def test_no_two_streams_are_shared():
    cases = [("henon", {"N": 2}, {}), ("henon", {"N": 3}, {}), ("tent", {}, {})]
    cases += [("henon", {}, each) for each in ({"t_max": 9}, {"seed": 2}, {"moves": "isotropic"})]
    draws = [
        stream(prepare_sample(map, params, {"t_max": 8} | settings).settings, purpose, index).random(50)
        for map, params, settings in cases
        for purpose in Purpose
        for index in range(20)
    ]
    assert len({value for each in draws for value in each}) == 50 * len(draws)
