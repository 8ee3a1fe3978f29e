"""The cache must never serve a kernel whose source has been edited, or whose file is damaged."""

import re
from pathlib import Path

from support import run

HELPER = """\
from fmc_core.compiler.kernels import inlined

@inlined
def scaled(x):
    return {} * x
"""
SCRIPT = """\
from fmc_core.compiler.kernels import Kernel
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


def test_any_damage_means_a_recompile(tmp_path):
    Path("helper.py").write_text(HELPER.format(2))
    Path("script.py").write_text(SCRIPT.format(10))
    cache = {"FMC_CACHE_DIR": str(tmp_path / "cache")}
    run("python script.py", **cache)
    (file,) = tmp_path.glob("cache/*/*.nbc")
    whole, inode = file.read_bytes(), file.stat().st_ino
    run("python script.py", **cache)
    assert file.stat().st_ino == inode
    code = re.search(rb"\x7fELF|\xcf\xfa\xed\xfe", whole).end() + 64  # a pickle with these zeroed still loads
    for damaged in (whole[:code] + bytes(512) + whole[code + 512 :], b""):
        file.write_bytes(damaged)
        assert int(run("python script.py", **cache).stdout) == 12
        assert file.read_bytes() != damaged
