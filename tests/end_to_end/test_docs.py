"""The manual's examples run, and its links lead somewhere."""

import re
from pathlib import Path

import pytest
from support import BLOCK, ROOT, run

PAGES = [ROOT / "README.md", ROOT / "config/README.md", *sorted(ROOT.glob("docs/*.md"))]


@pytest.mark.parametrize(
    ("page", "made"),
    [
        ("tutorial", "lozi/saddle.png well-orbit/trajectory.png"),
        ("api", "run/orbits.tsv"),
        ("maps", "example.py"),
        ("flows", "example.py"),
        ("tilt", "rates/distribution.png"),
        ("search", "orbit/trajectory.png"),
    ],
)
def test_the_examples_run(page, made):
    for language, file, code in BLOCK.findall((ROOT / f"docs/{page}.md").read_text(encoding="utf-8")):
        if file or language == "python":
            Path(file or "example.py").write_text(code, encoding="utf-8")
        if not file:
            run(["python", "example.py"] if language == "python" else ["bash", "-ec", code])
    assert all(Path(file).exists() for file in made.split())


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links(page):
    for file, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / file if file else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]
