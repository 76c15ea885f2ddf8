"""An independent check of conflicts and relaxed files: a new highspy solve for each question."""

import gzip
import tempfile
from itertools import product
from pathlib import Path

import highspy
import numpy as np
import scipy.sparse as sp

_STATUS = highspy.HighsModelStatus
_SECONDS = 30.0
"""HiGHS can stall on a nearly singular model."""


def loaded(path):
    highs, content = highspy.Highs(), Path(path).read_bytes()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("small_matrix_value", 1e-12)
    with tempfile.TemporaryDirectory() as folder:
        plain = Path(folder) / Path(path).name.removesuffix(".gz")
        plain.write_bytes(gzip.decompress(content) if str(path).endswith(".gz") else content)
        assert highs.readModel(str(plain)) != highspy.HighsStatus.kError
    return highs


def is_feasible(highs):
    """None where HiGHS cannot tell. The objective stays, as when a user solves the file."""
    highs.setOptionValue("time_limit", highs.getRunTime() + _SECONDS)
    highs.run()
    found = highs.getModelStatus()
    answers = {_STATUS.kOptimal: True, _STATUS.kUnbounded: True, _STATUS.kInfeasible: False}
    return answers.get(found)


def has_point(highs):
    """As `is_feasible`, for a model with no objective. It may add columns."""
    if (found := is_feasible(highs)) is not None:
        return found
    # On the ill-conditioned, HiGHS gives up on bare feasibility, but finds the least excess.
    for row, sign in product(range(highs.getNumRow()), (1.0, -1.0)):
        highs.addCol(1.0, 0.0, np.inf, 1, [row], [sign])
    highs.clearSolver()
    return is_feasible(highs) and highs.getObjectiveValue() <= 1e-7


class Checker:
    """Takes the coefficients from a model file, and only names and limits from a conflict."""

    def __init__(self, path):
        lp = loaded(path).getLp()
        stored, shape = lp.a_matrix_, (lp.num_row_, lp.num_col_)
        self._matrix = sp.csr_array(
            sp.csc_array((stored.value_, stored.index_, stored.start_), shape)
        )
        self._rows = {name: i for i, name in enumerate(lp.row_names_)}
        self._columns = {name: j for j, name in enumerate(lp.col_names_)}
        self._integer = np.array([int(k) for k in lp.integrality_] or [0] * shape[1], np.int32)
        ends = np.array(lp.col_lower_), np.array(lp.col_upper_)
        self._binary = (self._integer > 0) & (ends[0] >= 0) & (ends[1] <= 1)

    def faults(self, members, rename=str):
        """What is wrong with the claim that these `members` are an irreducible conflict."""
        lines = [
            (rename(m.name), m.kind in ("bound", "fixed"), m.lower, m.upper)
            for m in members.itertuples()
        ]
        found = [] if lines and self._holds(lines) is False else ["not infeasible"]
        return found + [
            f"{line[0]} is not needed"
            for k, line in enumerate(lines)
            if not self._holds(lines[:k] + lines[k + 1 :])
        ]

    def _holds(self, lines):
        lower, upper = np.where(self._binary, 0.0, -np.inf), np.where(self._binary, 1.0, np.inf)
        rows = [line for line in lines if not line[1]]
        for name, _, low, high in (line for line in lines if line[1]):
            j = self._columns[name]
            lower[j], upper[j] = max(lower[j], low), min(upper[j], high)
        part = self._matrix[np.array([self._rows[line[0]] for line in rows], dtype=int)]
        used = np.union1d(
            part.indices, np.flatnonzero((lower > upper) | (np.arange(len(lower)) < 1))
        )
        part, highs = part[:, used], highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("small_matrix_value", 1e-12)
        ends = [np.array([line[k] for line in rows], dtype=float) for k in (2, 3)]
        highs.passModel(
            len(used), len(rows), part.nnz, int(highspy.MatrixFormat.kRowwise), 1, 0.0,
            np.zeros(len(used)), lower[used], upper[used], *ends,
            part.indptr, part.indices, part.data, self._integer[used],
        )  # fmt: skip
        return has_point(highs)
