"""A result as JSON, and back."""

import json
import math
import re
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd

from cmp_pyomo.core.errors import InputError
from cmp_pyomo.core.findings import TABLES, Findings, table
from cmp_pyomo.io.files import PathLike, read_bytes

SCHEMA_VERSION = 1
_JSON_START = re.compile(r"\s*[{\[](?!.*\.json$)", re.IGNORECASE)
"""Text, and not a file with a name such as `[2024] plan.json`."""
_FIELDS = [declared.name for declared in fields(Findings) if declared.name != "extra"]


def as_document(findings: Findings, **more: Any) -> dict[str, Any]:
    """Plain lists, dicts and numbers. What is unknown or infinite is None."""
    own = {name: getattr(findings, name) for name in _FIELDS}
    document: dict[str, Any] = _plain(
        {"schema_version": SCHEMA_VERSION, **own, **findings.extra, **more}
    )
    return document


def dumps(document: Any) -> str:
    return json.dumps(document, indent=1, allow_nan=False) + "\n"


def load_document(source: PathLike) -> Any:
    """The JSON in a file, or in the text itself."""
    text = source if isinstance(source, str) and _JSON_START.match(source) else None
    try:
        return json.loads(text or read_bytes(source))
    except (json.JSONDecodeError, UnicodeDecodeError, RecursionError) as error:
        raise InputError(
            f"{'The text' if text else source} is not valid JSON ({error}). "
            "Give what --json or Result.to_json wrote."
        ) from None


def fields_from(document: Any) -> dict[str, Any]:
    """The arguments of Findings."""
    version = document.get("schema_version") if isinstance(document, dict) else None
    if not isinstance(version, int):
        raise InputError("This JSON is not a result. Give what --json or Result.to_json wrote.")
    if version > SCHEMA_VERSION:
        raise InputError(f"This result has schema_version {version}. Upgrade cmp-pyomo to read it.")
    # Release 0.1.0 wrote none of these.
    document = {"engines": [], "holdout": [], "bound_history": [], "changes": [], **document}
    known = {*_FIELDS, "schema_version"}
    try:
        own = {name: document[name] for name in _FIELDS}
        if not isinstance(own["holdout"], list):  # A portfolio's: one line, among its own figures.
            own["holdout"] = [own["holdout"]] if "share" in (own["holdout"] or ()) else []
            known.remove("holdout")
        for name, columns in TABLES.items():
            own[name] = table(name, ([_tupled(line[c]) for c in columns] for line in own[name]))
        if own["x"] is not None:
            own["x"] = pd.Series(own["x"], dtype=float, name="x")
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"This result is damaged ({error!r}). Write it again.") from None
    return {**own, "extra": {name: v for name, v in document.items() if name not in known}}


def _tupled(value: Any) -> Any:
    return tuple(map(_tupled, value)) if isinstance(value, list) else value


def _plain(value: Any) -> Any:
    if isinstance(value, pd.DataFrame):
        value = value.to_dict("records")
    if isinstance(value, Mapping | pd.Series):
        return {str(key): _plain(entry) for key, entry in value.items()}
    if isinstance(value, np.ndarray) and value.dtype.kind == "M":
        value = np.datetime_as_string(value, unit="auto")
    if isinstance(value, list | tuple | np.ndarray):
        return [_plain(entry) for entry in value]
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or value is pd.NA or value is pd.NaT:
        return None
    return value if isinstance(value, str | int) else str(value)
