"""Names that every reader of .lp, .mps and .nl files takes, and that map back to the user's."""

import re
import unicodedata
from collections.abc import Iterable, Sequence

_LONGEST = 80
"""cbc takes 100 characters. That leaves room for a number and for the marks on a row's name."""
_BRACKETS = str.maketrans({"[": "(", "]": ")", "'": None, '"': None})
_MISREAD = re.compile(
    r"[^a-z_]|inf|nan|e(\d|$)"
    r"|(s\.?t\.?|subject|such|to|that|end|free|bounds?|bin(ary|aries)?|gen(erals?)?|int(egers?)?"
    r"|semis?|sos[12]?|(min|max)(imi[sz]e|imum)?|name|rhs|ranges|bound|marker"
    r"|objsense|[cq]section|qcmatrix)$",
    re.IGNORECASE,
)
"""What some reader takes for a number or a keyword. C's `strtod` reads `inflow` as infinity."""
_STAND_INS = ("ONE_VAR_CONSTANT", "objconstant", "quadobjvar", "nlobjvar", "qmatrixvar")
"""The columns that Pyomo's writers and SCIP's readers add, for parts of the objective."""


def legal(name: str) -> str:
    """`name` in ASCII letters, digits and `_.,()`. A name that is legal already is kept."""
    plain = unicodedata.normalize("NFKD", name.translate(_BRACKETS))
    spelt = "".join(
        letter if letter.isascii() else f"u{ord(letter):x}"
        for letter in plain
        if not unicodedata.combining(letter)
    )
    text = re.sub(r"[^\w.,()]", "_", spelt)
    unsafe = not text or _MISREAD.match(text) or text in _STAND_INS
    return (f"_{text}" if unsafe else text)[:_LONGEST]


class Namer:
    """Hands out legal names, none of them twice."""

    def __init__(self, taken: Iterable[str] = ()) -> None:
        self._last = dict.fromkeys(taken, 1)

    def __call__(self, wish: str) -> str:
        name = stem = legal(wish)
        while name in self._last:
            self._last[stem] += 1
            name = f"{stem}_{self._last[stem]}"
        self._last[name] = 1
        return name


class ColumnNames:
    """The variables' names in a file. They follow from the user's names alone.

    No variable gets the name that the user gave to another, so values may be given under either.
    """

    def __init__(self, names: Sequence[str]) -> None:
        kept = {name for name in names if legal(name) == name}
        namer = Namer(kept)
        self.in_file = [name if name in kept else namer(name) for name in names]
        self.to_user = dict(zip(self.in_file, names, strict=True))
        self.prefix = "cmp."
        """What begins the name of a formulation's own variable, and of none of the user's."""
        while any(name.startswith(self.prefix) for name in (*self.in_file, *names)):
            self.prefix = f"_{self.prefix}"

    def is_auxiliary(self, name: str) -> bool:
        return name not in self.to_user and (name.startswith(self.prefix) or name in _STAND_INS)
