"""What counts as an edit of an observable."""

import sys

import numpy as np
from made_up import prepare_sample

import fmc_core as fmc
from fmc_core.systems.definitions.decorators import OpenMap
from fmc_core.systems.fingerprint import is_edited


def test_what_an_observable_keeps_for_itself_is_no_edit():
    seen = []

    def counting(orbit):
        seen.append(len(orbit))
        return np.mean(orbit)

    first, second = (prepare_sample("tent", {}, {"t_max": 5}, counting).fingerprints for _ in range(2))
    assert first == second


def test_an_upgrade_of_fmc_is_no_edit_but_one_to_a_map_is(monkeypatch):
    def fingerprint(turn):
        circle = fmc.open_map(box=[(0, 1)])(lambda x: 2 * fmc.sin(turn * x))
        observable = {"image": lambda orbit: circle(orbit[0])}
        return prepare_sample("tent", {}, {"t_max": 5}, observable).fingerprints["image"]

    before, bind = fingerprint(2 * fmc.pi), OpenMap.bind
    monkeypatch.setattr(OpenMap, "bind", lambda self, params: bind(self, dict(params)))
    assert is_edited(before, fingerprint(2 * fmc.pi)) is False
    assert is_edited(before, fingerprint(3 * fmc.pi)) is True
    assert is_edited(f"{sys.implementation.cache_tag} with-fmcs-code", before) is None


def test_starting_or_ceasing_to_use_fmc_is_an_edit():
    circle = fmc.open_map(box=[(0, 1)])(lambda x: 2 * fmc.sin(x))
    observables = {"plain": lambda orbit: orbit[0], "using": lambda orbit: circle(orbit[0])}
    plain, using = prepare_sample("tent", {}, {"t_max": 5}, observables).fingerprints.values()
    assert is_edited(plain, using) is is_edited(using, plain) is True


def test_a_cache_that_is_filled_once_stays_out_of_it():
    cache = {}

    def cached(orbit):
        return cache.setdefault(len(orbit), 1.0)

    first, second = (prepare_sample("tent", {}, {"t_max": 5}, cached).fingerprints for _ in range(2))
    assert first == second
