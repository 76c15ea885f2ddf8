"""Tables for a spreadsheet, in which a user's name stays text and never becomes a formula."""

import io
import math
import re
from collections.abc import Mapping
from numbers import Real
from typing import Any

import pandas as pd

from cmp_pyomo.core.errors import InputError
from cmp_pyomo.io.files import PathLike, replacing

_FORMULA_STARTS = ("=", "+", "-", "@", "＝", "＋", "－", "＠")
_NOT_IN_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_SHEET_ROWS = 1_048_576
_SHEET_NAME = 31


def write_csv(frame: pd.DataFrame, path: PathLike) -> None:
    """Text that a spreadsheet would run gets an apostrophe. The index is left out."""
    safe = frame.astype(object).map(_guarded).rename(columns=_guarded)
    with replacing(path) as draft:
        safe.to_csv(
            draft, index=False, compression=None, lineterminator="\r\n", errors="backslashreplace"
        )


def write_workbook(sheets: Mapping[str, pd.DataFrame], path: PathLike) -> None:
    from openpyxl import Workbook
    from openpyxl.cell.cell import WriteOnlyCell

    def cell(sheet: Any, value: Any) -> Any:
        if value is None or value is pd.NA or (isinstance(value, Real) and math.isnan(value)):
            return None
        if isinstance(value, Real) and math.isfinite(value):
            return value
        text = WriteOnlyCell(sheet, _NOT_IN_XML.sub("\ufffd", str(value)))
        text.data_type = "s"
        return text

    if any(len(frame) >= _SHEET_ROWS for frame in sheets.values()):
        raise InputError(f"Cannot write {path}: a sheet holds {_SHEET_ROWS:,} rows. Write CSV.")
    with replacing(path) as draft:
        book = Workbook(write_only=True)
        for name, frame in sheets.items():
            sheet = book.create_sheet(
                "".join(c if c.isalnum() else " " for c in name)[:_SHEET_NAME]
            )
            for row in [list(frame.columns), *frame.to_numpy(dtype=object).tolist()]:
                sheet.append([cell(sheet, value) for value in row])
        # A zip file that fails half written complains again when it is collected.
        book.save(packed := io.BytesIO())
        draft.write_bytes(packed.getbuffer())


def _guarded(value: Any) -> Any:
    return (
        f"'{value}"
        if isinstance(value, str) and value.lstrip().startswith(_FORMULA_STARTS)
        else value
    )
