"""Numba compiles a kernel once for all small maps, and each gets its own machine code."""

from pathlib import Path

from support import run

SCRIPT = """\
import sys
import numpy as np
from numba.core import event
from fmc_core.compiler.kernels import Kernel, subroutine
from fmc_core.compiler.native import image, load, native
from fmc_core.compiler.points import store
from fmc_core.runtime.task import bind

@subroutine
def twice(system, point):
    return image(system, 1, image(system, 1, point))

def iterate(system, row):
    store(row, 0, twice(system, load(system, row, 0)))

system = native(bind("henon", {"N": int(sys.argv[1]), "A_1": 5})[0])
row = np.zeros(system.dimension)
with event.install_recorder("numba:compile") as compiled:
    Kernel(iterate)(system, row)
print(bool(compiled.buffer), *row)
"""


def compiles(sites):
    has_compiled, *row = run(f"python script.py {sites}", FMC_CACHE_DIR="cache").stdout.split()
    assert list(map(float, row)) == [-20] * sites + [5] * sites
    return has_compiled == "True"


def test_a_second_map_needs_no_numba_and_damaged_code_is_made_again():
    Path("script.py").write_text(SCRIPT)
    assert compiles(1) and not compiles(7)
    files = list(Path("cache").glob("*/*.o"))
    assert len(files) == 2
    for file in files:
        file.write_bytes(file.read_bytes().replace(b"\0", b"\1", 200))
    assert not compiles(7)
