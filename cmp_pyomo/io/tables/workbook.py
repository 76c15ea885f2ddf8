"""The sheets of an xlsx workbook as lines of cells, and the one file in any other zip archive."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from cmp_pyomo.core.errors import InputError, unknown_name
from cmp_pyomo.core.words import listing
from cmp_pyomo.io.files import PathLike, read_bytes
from cmp_pyomo.io.tables.options import MAX_TABLE_BYTES, Line, check_size

_ZIP = b"PK\x03\x04"
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_QUOTED = re.compile(r'"[^"]*"|\\.')
"""The parts of a number format that are shown as they are, and scale nothing."""


def table_bytes(path: PathLike, limit: int) -> bytes:
    """A workbook or a text, out of whatever it is packed in."""
    content = read_bytes(path, limit)
    if content.startswith(_ZIP):
        content = _unzipped(content, str(path))
    if content.startswith(_OLD_EXCEL):
        raise InputError(f"{path} is an old or encrypted Excel file. Save it as xlsx or CSV.")
    # A workbook that came out of an archive has not had its own size checked yet.
    return _unzipped(content, str(path)) if is_workbook(content) else content


def is_workbook(content: bytes) -> bool:
    return content.startswith(_ZIP)


def _unzipped(content: bytes, where: str) -> bytes:
    """The single file in an archive. A workbook comes back as it is."""
    with _damage(where), zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_TABLE_BYTES:
            raise InputError(
                f"{where} unpacks to more than {MAX_TABLE_BYTES:,} bytes. Give a smaller file."
            )
        names = [n for n in archive.namelist() if not n.endswith("/") and "__MACOSX" not in n]
        if "[Content_Types].xml" in names:
            return content
        if len(names) != 1:
            raise InputError(
                f"{where} is an archive of {listing(names) or 'nothing'}, and not an xlsx "
                "workbook. Give one table, as CSV or xlsx."
            )
        return archive.read(names[0])


def sheet_lines(
    content: bytes,
    where: str,
    wanted: str | int | None,
    notes: list[str],
    *,
    percents: bool = False,
) -> dict[str, list[Line]]:
    """The `wanted` sheet, by name or by number from 1; or else every visible one.

    With `percents`, a cell that is shown as 30% is "30%", and not "0.3".
    """
    import openpyxl

    with _damage(where), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # They are about styles and extensions, never values.
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        sheets = {sheet.title: sheet for sheet in book.worksheets}
        if wanted is not None:
            numbered = {str(k): name for k, name in enumerate(sheets, 1)}
            name = str(wanted) if str(wanted) in sheets else numbered.get(str(wanted))
            if name is None:
                raise unknown_name("sheet", wanted, sheets)
            return {name: list(_lines(sheets[name], where, percents))}
        if hidden := [name for name, sheet in sheets.items() if sheet.sheet_state != "visible"]:
            notes.append(f"Hidden sheets of {where} were not read: {listing(hidden)}.")
        return {n: list(_lines(s, where, percents)) for n, s in sheets.items() if n not in hidden}


def _lines(sheet: Any, where: str, percents: bool) -> Iterator[Line]:
    sheet.reset_dimensions()  # Many writers declare the wrong size, which would cut the table.
    size = 0
    for number, row in enumerate(sheet.iter_rows(values_only=not percents), 1):
        size += len(row)
        check_size(where, number, len(row), size)
        yield Line(number, list(map(_as_shown if percents else _text, row)))


def _as_shown(cell: Any) -> str:
    if isinstance(cell.value, int | float) and "%" in _QUOTED.sub("", cell.number_format):
        return f"{100 * cell.value:.12g}%"
    return _text(cell.value)


def _text(value: Any) -> str:
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ", "seconds")
    return "" if value is None else str(value).strip()


@contextmanager
def _damage(where: str) -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # The zip, XML and workbook layers share no narrower base.
        raise InputError(
            f"{where} is damaged, or is not an xlsx workbook ({error}). "
            "Save it again, as xlsx or CSV."
        ) from None
