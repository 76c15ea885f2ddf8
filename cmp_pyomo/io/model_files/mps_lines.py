"""The lines of an MPS file as fields, in the free and in the fixed format."""

import re
from collections.abc import Iterator
from itertools import chain

from cmp_pyomo.io.model_files.text import blocks

_NUMBER = re.compile(r"[-+]?((\d++\.?\d*+|\.\d++)([ed][-+]?\d++)?|inf(inity)?)", re.I | re.A)
_FIELDS = ((1, 3), (4, 12), (14, 22), (24, 36), (39, 47), (49, 61))
_GAPS = ((0, 1), (3, 4), (12, 14), (22, 24), (36, 39), (47, 49), (61, 62))


def numbered_lines(text: str) -> Iterator[tuple[int, str]]:
    return enumerate(chain.from_iterable(block.split("\n") for block in blocks(text)), start=1)


def may_be_fixed(text: str) -> bool:
    """Whether the first entry of COLUMNS keeps to the columns of the fixed format."""
    first = re.search(r"(?im)^COLUMNS.*\n(?:(?:\*.*|.*'MARKER'.*|[ \t]*)\n)*+(.*)", text)
    return bool(first and re.match(r" {4}.{8}  .{8}   *[-+.\d]", first[1]))


def fixed_fields(line: str) -> list[str]:
    """The fields that are not blank, in which names may hold spaces.

    A line that does not keep to the columns, such as a section's first, is split at spaces.
    """
    data, comment = line, []
    for start in (14, 39):
        if line[start : start + 2].rstrip() == "$":
            data, comment = line[:start], ["$"]
            break
    if any(data[start:end].strip(" ") for start, end in _GAPS):
        return line.split()
    return [field for start, end in _FIELDS if (field := data[start:end].strip())] + comment


def number_in(word: str) -> float | None:
    """Fortran's exponent, as in 1D3, is taken too."""
    if not _NUMBER.fullmatch(word):
        return None
    try:
        return float(word)
    except ValueError:
        return float(word.lower().replace("d", "e"))
