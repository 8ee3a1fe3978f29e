import os
from pathlib import Path

import pytest
from hypothesis import settings

pytest.register_assert_rewrite("harness", "support")
# Kernels are compiled once for all tests, and stay out of the user's own cache.
os.environ["FMC_CACHE_DIR"] = str(Path(__file__).parents[1] / ".pytest_cache" / "kernels")
# There are more ranks than cores, so those of MPICH must sleep while they wait, not spin.
os.environ["MPIR_CVAR_ENABLE_HEAVY_YIELD"] = "1"
# Hundreds of processes import the package, and each would compile its source anew.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
