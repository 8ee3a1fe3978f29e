import runpy

import pytest
from support import ROOT, run

obstacle = runpy.run_path(str(ROOT / "hatch_build.py"))["obstacle"]


@pytest.mark.parametrize(
    ("platform", "cause"),
    [
        (("Linux", "x86_64", "2.28", (3, 11), False), None),
        (("Linux", "aarch64", "2.36", (3, 14), True), None),
        (("Darwin", "arm64", "14.2", (3, 13), False), None),
        (("Linux", "x86_64", "2.17", (3, 11), True), "glibc 2.28, and this has 2.17"),
        (("Linux", "x86_64", "", (3, 11), True), "another C library"),
        (("Linux", "ppc64le", "2.28", (3, 11), True), "ppc64le"),
        (("Darwin", "x86_64", "14.2", (3, 12), True), "Intel"),
        (("Linux", "x86_64", "2.36", (3, 14), False), "C compiler"),
        (("Windows", "AMD64", "", (3, 12), True), "WSL"),
    ],
)
def test_platforms(platform, cause):
    found = obstacle(*platform)
    assert cause in found if cause else found is None


def test_building_the_wheel_makes_that_check(tmp_path):
    old_linux = (
        "import os, platform, hatchling.build; platform.libc_ver = lambda: ('glibc', '2.17');"
        f"platform.system = lambda: 'Linux'; os.chdir({str(ROOT)!r});"
        f"hatchling.build.build_wheel({str(tmp_path)!r})"
    )
    assert "fmc cannot be installed here" in run(["python", "-c", old_linux], ok=False).stderr
