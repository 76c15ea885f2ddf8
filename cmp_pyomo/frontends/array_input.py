"""The arguments of `Problem.from_arrays`, checked and copied."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp

from cmp_pyomo.core.arrays import Mask, Matrix, Vector
from cmp_pyomo.core.checks import one_of, one_or_several
from cmp_pyomo.core.dense import compressed
from cmp_pyomo.core.errors import InputError
from cmp_pyomo.core.labels import Labels
from cmp_pyomo.core.source import open_ends
from cmp_pyomo.core.spec import Objective
from cmp_pyomo.core.terms import LeastSquares, Quadratic, Term


def as_matrix(name: str, data: Any, width: int | None = None) -> Matrix:
    try:
        given = data if sp.issparse(data) else np.array(data, dtype=float, order="C")
        is_dense = not sp.issparse(given) and given.ndim == 2
        matrix = compressed(given) if is_dense else sp.csr_array(given)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{name} is not a matrix of numbers ({error}). Give a 2-D array."
        ) from None
    if matrix.ndim != 2 or width not in (None, matrix.shape[1]):
        wanted = "two dimensions" if width is None else f"{width} columns, as A has"
        raise InputError(f"{name} has the shape {matrix.shape}. Give it {wanted}.")
    matrix = matrix.astype(float, copy=not is_dense)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    if width is not None and not np.isfinite(matrix.data).all():
        raise InputError(f"{name} holds a NaN or an infinite entry. Give finite numbers.")
    return matrix


def as_vector(name: str, data: Any, size: int, absent: float) -> Vector:
    if isinstance(data, list | tuple) or (np.ndim(data) == 1 and np.asarray(data).dtype == object):
        data = [absent if entry is None else entry for entry in data]
    try:
        values = np.asarray(absent if data is None else data, dtype=float)
        return np.array(np.broadcast_to(values.squeeze(), size))
    except (TypeError, ValueError):
        raise InputError(f"{name} does not fit. Give one number, or {size} of them.") from None


def as_ends(lower: Any, upper: Any, m: int) -> tuple[Vector, Vector]:
    return open_ends(as_vector("lower", lower, m, -np.inf), as_vector("upper", upper, m, np.inf))


def as_bounds(bounds: Any, n: int) -> tuple[Vector, Vector]:
    if bounds is None:
        bounds = None, None
    elif hasattr(bounds, "lb"):
        bounds = bounds.lb, bounds.ub
    elif _is_list_of_pairs(bounds, n):
        bounds = np.array(bounds, dtype=object).T.tolist()
    if not hasattr(bounds, "__len__") or len(bounds) != 2:
        raise InputError(f"bounds does not fit. Give (lower, upper), or a list of {n} pairs.")
    lower = as_vector("The lower end of bounds", bounds[0], n, -np.inf)
    return open_ends(lower, as_vector("The upper end of bounds", bounds[1], n, np.inf))


def _is_list_of_pairs(bounds: Any, n: int) -> bool:
    """A tuple of two is (lower, upper), even for two variables."""
    if isinstance(bounds, tuple) and len(bounds) == 2:
        return False
    try:
        return np.array(bounds, dtype=object).shape == (n, 2)
    except ValueError:  # Its parts have different shapes.
        return False


def as_integers(integer: Any, n: int) -> Mask:
    given = np.asarray(False if integer is None else integer)
    if given.dtype == bool or (given.shape == (n,) and np.isin(given, (0, 1)).all()):
        return as_vector("integer", given, n, 0.0).astype(bool)
    if not np.isin(given, np.arange(n)).all():
        raise InputError(f"integer does not fit. Give {n} flags, or positions from 0 to {n - 1}.")
    return np.isin(np.arange(n), given)


def as_objective(
    n: int, c: Any = None, Q: Any = None, least_squares: Any = None, sense: str = "minimize"
) -> Objective:
    sense = getattr(sense, "name", sense)  # Pyomo's `minimize` and `maximize` serve too.
    sign = 1.0 if one_of("sense", sense, ["minimize", "maximize"]) == "minimize" else -1.0
    terms = _quadratic(Q, n, sign) + _least_squares(least_squares, n, sign)
    return Objective(sign * as_vector("c", c, n, 0.0), 0.0, terms, sign)


def _quadratic(Q: Any, n: int, sign: float) -> tuple[Term, ...]:
    if Q is None:
        return ()
    matrix = as_matrix("Q", Q, n)
    if matrix.shape[0] != n:
        raise InputError(f"Q has the shape {matrix.shape}. Give a square matrix.")
    symmetric = sp.csr_array((matrix + matrix.T) * (sign / 2))
    return (Quadratic(np.arange(n), symmetric),) if symmetric.count_nonzero() else ()


def _least_squares(pair: Any, n: int, sign: float) -> tuple[Term, ...]:
    if pair is None:
        return ()
    if not isinstance(pair, tuple | list) or len(pair) != 2:
        raise InputError("least_squares does not fit. Give the pair (B, d), for ‖Bx − d‖².")
    if sign < 0:
        raise InputError('A sum of squares cannot be maximised. Use sense="minimize".')
    matrix = as_matrix("The matrix of least_squares", pair[0], n)
    target = as_vector("The target of least_squares", pair[1], matrix.shape[0], np.nan)
    if not np.isfinite(target).all():
        raise InputError("The target of least_squares is NaN or infinite. Give finite numbers.")
    return (LeastSquares(np.arange(n), matrix, target, np.ones(len(target))),)


def as_labels(names: Any, m: int, n: int) -> tuple[Labels, Labels]:
    sizes, found = {"rows": m, "variables": n}, {}
    for part, given in _names_by_part(names, m, n).items():
        size = sizes[one_of("key of names", part, sizes)]
        if given is not None:
            found[part] = Labels.named(as_names(given, size, part))
    rows = found["rows"] if "rows" in found else Labels.numbered("row", m)
    return rows, found["variables"] if "variables" in found else Labels.numbered("x", n)


def _names_by_part(names: Any, m: int, n: int) -> Mapping[str, Any]:
    """A plain list names the variables, unless it fits only the rows."""
    if isinstance(names, Mapping | None):
        return names or {}
    listed = one_or_several(names)
    if len(listed) == 2 and not any(map(np.isscalar, listed)):
        return {"rows": listed[0], "variables": listed[1]}
    return {"rows" if n != len(listed) == m else "variables": listed}


def as_names(given: Any, size: int, part: str) -> list[str]:
    texts = [str(name) for name in one_or_several(given)]
    if len(set(texts)) != size or len(texts) != size:
        raise InputError(
            f"names has {len(texts)} names for the {size} {part}, {len(set(texts))} of them "
            "different. Give each a name of its own."
        )
    return texts
