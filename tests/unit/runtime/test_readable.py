"""Users' text in tables."""

import re

from hypothesis import given
from hypothesis import strategies as st

from fmc_core.runtime.terminal.readable import markdown_table


@given(st.text())
def test_text_cannot_break_a_table(text):
    lines = markdown_table([{"name": text, "value": "1"}]).rstrip("\n").split("\n")
    assert len(lines) == 3
    assert re.sub(r"\\.", "", lines[2]).count("|") == 3
