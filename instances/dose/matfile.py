"""MATLAB files of version 5 and 7.3, behind one small interface."""

import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import scipy.sparse as sp

from cmp_pyomo.core.arrays import Matrix, Vector
from cmp_pyomo.core.errors import InputError, UnsupportedError
from cmp_pyomo.instances.dose.case import checked_sparse
from cmp_pyomo.io.files import PathLike


class Node(Protocol):
    """A MATLAB value."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def is_text(self) -> bool: ...

    def get(self, name: str) -> "Node | None":
        """A struct's field."""

    def entries(self) -> Sequence["Node"]:
        """The members of a cell or a struct array, column by column; else the value itself."""

    def value(self) -> Any:
        """A str, a sparse matrix or an array."""


@dataclass(frozen=True)
class _Classic:
    """A value as `scipy.io.loadmat` gives it, unsqueezed."""

    held: Any

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(getattr(self.held, "shape", (1, 1)))

    @property
    def is_text(self) -> bool:
        return isinstance(self.held, np.ndarray) and self.held.dtype.kind == "U"

    @property
    def _is_cell(self) -> bool:
        return isinstance(self.held, np.ndarray) and self.held.dtype == object

    def get(self, name: str) -> Node | None:
        if self._is_cell:
            return self.entries()[0].get(name) if self.held.size else None
        fields = self.held if isinstance(self.held, dict) else getattr(self.held, "__dict__", {})
        return _Classic(fields[name]) if name in fields else None

    def entries(self) -> Sequence[Node]:
        return [_Classic(e) for e in self.held.ravel(order="F")] if self._is_cell else [self]

    def value(self) -> Any:
        return "".join(self.held.ravel()) if self.is_text else self.held


@dataclass(frozen=True)
class _Hdf:
    """A value in a version 7.3 file, read only when asked for. Its axes are stored reversed."""

    held: Any
    member: int | None = None
    """Which member of a struct array this is."""

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(getattr(self.held, "shape", (1, 1))[::-1])

    @property
    def is_text(self) -> bool:
        return self.held.attrs.get("MATLAB_class") in (b"char", "char")

    def get(self, name: str) -> Node | None:
        if not hasattr(self.held, "keys") or name not in self.held:
            return None
        field = self.held[name]
        if _is_spread(field):
            return _Hdf(field.file[field[()].ravel()[self.member or 0]])
        return _Hdf(field)

    def entries(self) -> Sequence[Node]:
        held = self.held
        if hasattr(held, "keys"):
            first: Any = next(iter(held.values()), None)
            return [_Hdf(held, k) for k in range(first.size)] if _is_spread(first) else [self]
        return [_Hdf(held.file[r]) for r in held[()].ravel()] if held.dtype == object else [self]

    def value(self) -> Any:
        held = self.held
        if "MATLAB_sparse" in held.attrs:
            starts = held["jc"][()].astype(np.int64)
            data, rows = (held[k][()] if k in held else np.zeros(0) for k in ("data", "ir"))
            shape = int(held.attrs["MATLAB_sparse"]), len(starts) - 1
            return sp.csc_array((data, rows.astype(np.int64), starts), shape=shape)
        array = np.zeros(0) if held.attrs.get("MATLAB_empty") else held[()].T
        if self.is_text:
            return array.astype("<u2").tobytes().decode("utf-16-le")
        return array


def _is_spread(field: Any) -> bool:
    """A field of a struct array is a list of references that, unlike a cell, has no class."""
    return getattr(field, "dtype", None) == np.dtype(object) and "MATLAB_class" not in field.attrs


@contextmanager
def opened(path: PathLike, variables: Sequence[str]) -> Iterator[Node]:
    """The file, as a struct of at least these `variables`. Damage becomes an InputError."""
    from scipy.io import loadmat
    from scipy.io.matlab import MatReadError, matfile_version

    try:
        with open(path, "rb") as file:
            if matfile_version(file)[0] < 2:
                yield _Classic(loadmat(file, variable_names=variables, struct_as_record=False))
                return
        try:
            import h5py
        except ImportError:
            raise UnsupportedError(
                f"{path} is a MATLAB 7.3 file, which needs h5py. Run `pip install h5py`, or save "
                "it again with -v7."
            ) from None
        with h5py.File(path, "r") as root:
            yield _Hdf(root)
    except InputError:
        raise
    except (MatReadError, OSError, ValueError, TypeError, LookupError, zlib.error) as error:
        raise InputError(
            f"{path} is damaged, or is not the MATLAB file that was expected ({error}). "
            "Save it again with -v7 or -v7.3."
        ) from None


def at(node: Node | None, *names: str) -> Node | None:
    """A field of a field of ..., or None where one is missing."""
    for name in names:
        node = None if node is None else node.get(name)
    return node


def first(node: Node) -> Node | None:
    """What a cell holds first, at any depth. matRad keeps its nominal scenario there."""
    while (entries := node.entries()) and entries[0] is not node:
        node = entries[0]
    return node if entries else None


def numbers(node: Node | None) -> Vector:
    """As doubles, which the file may store as small integers; nothing for a missing value."""
    inner = None if node is None else first(node)
    return np.zeros(0) if inner is None else np.asarray(inner.value(), dtype=float).ravel(order="F")


def matrix(node: Node) -> Matrix:
    inner = first(node)
    held = np.zeros((0, 0)) if inner is None else inner.value()
    return checked_sparse(held) if sp.issparse(held) else sp.csc_array(np.atleast_2d(held))


def zero_based(name: str, indices: Vector, size: int) -> Vector:
    """MATLAB's linear indices of a structure, counted from 0."""
    for index in indices[~((indices >= 1) & (indices <= size) & (indices % 1 == 0))][:1]:
        raise InputError(
            f"The structure {name} has an index out of range: {index:.10g}, where its grid has "
            f"voxels 1 to {size}. Check that the structures and the dose belong together."
        )
    return indices - 1
