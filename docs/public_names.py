"""Tells mkdocstrings where the names in `fmc_core.__all__` are defined.

The package imports them on first use, which a reader of its source cannot see.
"""

import inspect

import griffe

import fmc_core


class PublicNames(griffe.Extension):
    def on_package(self, *, pkg: griffe.Module, **_: object) -> None:
        for name in fmc_core.__all__:
            found = getattr(fmc_core, name)
            if inspect.isfunction(found) or inspect.isclass(found):
                pkg.set_member(name, griffe.Alias(name, f"{found.__module__}.{found.__name__}"))
