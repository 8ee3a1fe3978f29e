"""Text files as editors save them, and as they are pasted."""

import codecs
import re
import sys
from pathlib import Path

from fmc_core.errors import FmcError

UNREADABLE = "\N{REPLACEMENT CHARACTER}"
_CODE_FENCE = re.compile(r"^[ \t]*(```|~~~).*$", re.MULTILINE)


def read_text(path: Path) -> str:
    """Any byte-order mark and any line ends. `-` is the standard input. Lines keep their numbers.

    A byte in an unknown encoding becomes UNREADABLE, which does no harm in a comment or a title.
    """
    try:
        content = sys.stdin.buffer.read() if str(path) == "-" else path.read_bytes()
    except OSError as error:
        raise FmcError(f"cannot read {path}: {error.strerror}") from None
    is_wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = content.decode("utf-16" if is_wide else "utf-8-sig", errors="replace")
    if "\0" in text:
        raise FmcError(f"{path} is not a text file")
    return _CODE_FENCE.sub("", re.sub(r"\r\n?", "\n", text)).replace("\N{NO-BREAK SPACE}", " ")
