"""Users' names stay text in a terminal."""

import unicodedata
from typing import Any

_INVISIBLE = ("Cc", "Cf", "Cs", "Zl", "Zp")


def printable(text: Any) -> str:
    """`text` with control characters spelt out, so that a name cannot steer the terminal."""
    return "".join(
        c.encode("unicode_escape").decode() if unicodedata.category(c) in _INVISIBLE else c
        for c in str(text)
    )
