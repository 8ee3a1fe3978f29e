"""The cache must never serve a kernel whose source has been edited."""

from pathlib import Path

from support import run

HELPER = """\
from fmc_core.compiled.kernels import inlined

@inlined
def scaled(x):
    return {} * x
"""
SCRIPT = """\
from fmc_core.compiled.kernels import Kernel
from helper import scaled

def shifted(x):
    return scaled(x) + {}

print(Kernel(shifted)(1))
"""


def test_an_edit_outside_the_package_is_noticed():
    for factor, shift in [(2, 10), (3, 10), (3, 20)]:
        Path("helper.py").write_text(HELPER.format(factor))
        Path("script.py").write_text(SCRIPT.format(shift))
        assert int(run("python -B script.py").stdout) == factor + shift
    assert int(run(["python", "-B", "-c", SCRIPT.format(30)]).stdout) == 33
