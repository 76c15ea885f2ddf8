"""Users' names stay text in a terminal, and in the XML of a chart."""

import unicodedata
from typing import Any

_INVISIBLE = ("Cc", "Cf", "Cs", "Zl", "Zp")
_NOT_IN_XML = "\ufffe\uffff"


def printable(text: Any) -> str:
    """`text` with control characters spelt out, so that a name cannot steer the terminal."""
    return "".join(
        c.encode("unicode_escape").decode()
        if unicodedata.category(c) in _INVISIBLE or c in _NOT_IN_XML
        else c
        for c in str(text)
    )
