"""The manual's examples run and draw its pictures, its references are whole, and its links lead somewhere."""

import re
import runpy
from pathlib import Path

import pytest
import typer
from support import BLOCK, ROOT, run

import fmc_core
from fmc_core.cli.app import app

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", ROOT / "config/README.md", *sorted(DOCS.glob("*.md"))]


def text_of(page):
    return (DOCS / page).read_text(encoding="utf-8")


def has_examples(page):
    return any(
        language in ("sh", "python") and not file for language, file, _ in BLOCK.findall(text_of(page))
    )


@pytest.mark.parametrize("page", list(filter(has_examples, PAGES)), ids=lambda page: page.stem)
def test_the_examples_run(page, monkeypatch):
    """A block with a title is a file to save. Of the others, those in `sh` and `python` are run."""
    monkeypatch.syspath_prepend(Path.cwd())
    for language, file, code in BLOCK.findall(text_of(page)):
        if file:
            Path(file).write_text(code, encoding="utf-8")
        elif language == "sh":
            run(["bash", "-ec", code])
        elif language == "python":  # in this process, which has done the importing
            Path("example.py").write_text(code, encoding="utf-8")
            runpy.run_path("example.py", run_name="example")
    # The picture images/FOLDER-NAME.png is a smaller copy of FOLDER/NAME.png.
    shown = re.findall(r"\(images/([\w-]+)-(\w+\.png)\)", text_of(page))
    named = re.findall(r"`([\w-]+)/(\w+\.(?:png|tsv|json|html))`", text_of(page))
    assert [file for file in [*shown, *named] if not Path(*file).exists()] == []


def test_the_reference_has_every_command_and_option():
    reference = text_of("commands.md")
    for name, command in typer.main.get_command(app).commands.items():
        if not command.hidden:
            assert f"## `fmc {name}`" in reference
            assert f"`fmc {name}" in text_of("index.md")
            flags = [flag for option in command.params for flag in option.opts if flag.startswith("--")]
            assert [flag for flag in flags if not re.search(f"{flag}[ `]", reference)] == []


def test_the_api_page_has_every_public_name():
    page = text_of("api.md")
    assert [
        name for name in fmc_core.__all__ if not re.search(f"::: fmc_core.{name}\n|\\| .*`{name}`", page)
    ] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links(page):
    for file, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", text_of(page)):
        target = page.parent / file if file else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", text_of(target), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]
