"""Counts and lists of names, as messages spell them."""

import re
from collections.abc import Iterable
from typing import Any

_MOST_NAMED = 5
_SURROGATE = re.compile("[\\ud800-\\udfff]")


def encodable(text: str) -> str:
    """`text` without lone surrogates, which pandas refuses where pyarrow holds its strings."""
    return text if text.isascii() else _SURROGATE.sub("\ufffd", text)


def listing(names: Iterable[Any]) -> str:
    """The first few of `names`, for a message."""
    texts = [str(name) for name in names]
    more = f" and {len(texts) - _MOST_NAMED:,} more" if len(texts) > _MOST_NAMED else ""
    return ", ".join(texts[:_MOST_NAMED]) + more


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
