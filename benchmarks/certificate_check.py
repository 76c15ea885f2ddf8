"""An independent check of a conflict's certificate, against the model file as highspy reads it.

Nothing here comes from the toolkit. Each witness is checked by arithmetic, and the kept rows and
bounds are solved afresh.
"""

import json
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from benchmarks.conflict_check import has_point, loaded

TOLERANCE = 1e-5


def checked(model, certificate):
    """The conflict's size, in rows and bounds of continuous variables, and a list of its faults."""
    highs, document = loaded(model), json.loads(Path(certificate).read_text("utf-8"))
    lp = highs.getLp()
    m, n, stored = lp.num_row_, lp.num_col_, lp.a_matrix_
    matrix = sp.csr_array(sp.csc_array((stored.value_, stored.index_, stored.start_), (m, n)))
    rows, columns = list(lp.row_names_), list(lp.col_names_)
    unknown = (document["rows"].keys() - set(rows)) | (document["columns"].keys() - set(columns))
    if unknown:
        return 0, [f"{min(unknown)} is not in the model"]

    def of_columns(key):
        return [document["columns"].get(name, {}).get(key, {}) for name in columns]

    def is_kept(entries):
        return np.array([entry.get("action", "keep") == "keep" for entry in entries], dtype=bool)

    integer = np.array([int(kind) > 0 for kind in lp.integrality_] or [False] * n)
    integer &= is_kept(of_columns("integrality"))
    entries = [document["rows"].get(name, {}) for name in rows]
    entries += of_columns("lower_bound") + of_columns("upper_bound")
    names = rows + [f"the {side} bound of {c}" for side in ("lower", "upper") for c in columns]
    none = np.full(n, np.inf)
    lower = np.concatenate([lp.row_lower_, lp.col_lower_, -none])
    upper = np.concatenate([lp.row_upper_, none, lp.col_upper_])
    always = np.concatenate([np.zeros(m, dtype=bool), integer, integer])
    kept = (is_kept(entries) | always) & (np.isfinite(lower) | np.isfinite(upper))
    lower, upper = np.where(kept, lower, -np.inf), np.where(kept, upper, np.inf)

    faults, place = [], {name: j for j, name in enumerate(columns)}
    members = np.flatnonzero(kept & ~always)
    for k in members:
        if "certificate" not in entries[k]:
            faults.append(f"{names[k]} has no witness")
            continue
        x = np.zeros(n)
        for name, value in entries[k]["certificate"].items():
            x[place[name]] = value
        values = np.concatenate([matrix @ x, x, x])
        broken = np.flatnonzero(np.maximum(lower - values, values - upper) > TOLERANCE)
        if list(broken) != [k] or (abs(x - x.round())[integer] > TOLERANCE).any():
            faults.append(f"the witness of {names[k]} is wrong")

    highs.changeRowsBounds(m, np.arange(m), lower[:m], upper[:m])
    highs.changeColsBounds(n, np.arange(n), lower[m : m + n], upper[m + n :])
    highs.changeColsIntegrality(n, np.arange(n), integer.astype(np.uint8))
    highs.changeColsCost(n, np.arange(n), np.zeros(n))
    return len(members), faults + ["it is not infeasible"] * (has_point(highs) is not False)
