"""Weighted MaxSAT, in the DIMACS formats .cnf and .wcnf, with a header or without."""

import math
from collections import Counter

from benchmarks.sets.model import Builder, Model


def read(text: str) -> Model:
    """A clause becomes a row over binaries: its true literals sum to at least 1."""
    lines = [words for line in text.splitlines() if (words := line.split())]
    header = next((words for words in lines if words[0] == "p"), ["p", "wcnf"])
    hard_from = float(header[4]) if len(header) > 4 else math.inf
    builder, largest = Builder(), 0
    for words in (words for words in lines if words[0][0] not in "cp"):
        mark, *literals = words[:-1] if header[1] == "wcnf" else ["1", *words[:-1]]
        terms: Counter[int] = Counter()
        distinct = set(map(int, literals))
        for literal in distinct:
            terms[abs(literal) - 1] += 1 if literal > 0 else -1
        is_hard = mark == "h" or float(mark) >= hard_from
        negated = sum(literal < 0 for literal in distinct)
        builder.row(terms, lower=1 - negated, price=None if is_hard else float(mark))
        largest = max(largest, *terms)
    builder.variables(largest + 1)
    return builder.model()
