"""Splitting a text at its spaces, with one Python string for a short word however often it occurs.

A large model repeats its signs, names and round numbers millions of times. Making a string of each
and looking it up would take most of the time of reading it.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from cmp_pyomo.core.arrays import Indices, Mask

LINE_END = "\x00"
"""The word that ends each line. No file holds it, since control characters are refused."""
_KEY_BYTES = 8
_KEY_MASKS = np.array([256**length - 1 for length in range(_KEY_BYTES + 1)], dtype=np.uint64)


@dataclass(frozen=True)
class Words:
    """The words in order are `text[ids]`. The other arrays have an item for each of `text`."""

    ids: Indices
    text: Any
    first_byte: Any
    last_byte: Any
    is_one_byte: Mask


def words_of(block: str) -> Words:
    spaced = f" {block}\n".replace("\n", f" {LINE_END} ")
    if not spaced.isascii():  # Unicode has more kinds of space.
        spaced = f" {' '.join(spaced.split())} "
    codes = np.frombuffer((spaced + " " * _KEY_BYTES).encode(), dtype=np.uint8)
    filled = (codes > ord(" ")) | (codes == ord(LINE_END))
    edges = np.flatnonzero(filled[1:] != filled[:-1]) + 1
    starts, ends = edges[::2], edges[1::2]
    ids = pd.factorize(_keys(codes, starts, ends - starts))[0]
    # The ids count up in the order in which the words first occur.
    is_new = np.diff(np.maximum.accumulate(ids), prepend=-1) > 0
    starts, ends = starts[is_new], ends[is_new]
    cuts = np.column_stack([starts, ends + 1]).ravel()
    kept = np.repeat(np.arange(len(cuts)) % 2 == 1, np.diff(cuts, prepend=0))
    text = np.array(codes[: len(kept)][kept].tobytes().decode().split(), dtype=object)
    return Words(ids, text, codes[starts], codes[ends - 1], ends - starts == 1)


def _keys(codes: Any, starts: Indices, lengths: Indices) -> Any:
    """A short word's key is its own bytes. A long one's is its place, after a first byte of 0."""
    windows = np.ndarray(len(codes) - _KEY_BYTES, dtype="<u8", buffer=codes, strides=(1,))
    keys = windows[starts] & _KEY_MASKS.take(lengths, mode="clip")
    long = np.flatnonzero(lengths > _KEY_BYTES)
    keys[long] = (long + 1) << 8
    return keys
