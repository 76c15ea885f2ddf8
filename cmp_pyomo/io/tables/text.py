"""Delimited text as lines of cells, whatever its encoding and separator."""

import codecs
import csv
import re
from collections.abc import Iterator
from itertools import islice

from cmp_pyomo.core.errors import InputError
from cmp_pyomo.io.tables.cells import is_value
from cmp_pyomo.io.tables.options import Line, TableOptions, check_size

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp932", "gb18030", "cp949", "big5"]
_SEPARATORS = "\t;|, "
"""In order of preference: a comma or a space may also stand inside a number."""
_SPELT = {"tab": "\t", "\\t": "\t", "space": " "}
_NOT_A_TABLE = re.compile(r'\s*(<\?xml|<!doctype|<html|<table|%PDF|\[?\s*\{\s*")', re.IGNORECASE)
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1a]")
_STRAY_CONTROLS = 8
"""More control characters than this at the start of a file mean that it is binary."""
_SAMPLE_BYTES = 4096
_SAMPLE_LINES = 40
_SAMPLE_CELLS = 8
_MOST_SNIFFED = 2000


def text_lines(content: bytes, where: str, options: TableOptions, notes: list[str]) -> list[Line]:
    return split_lines(*delimited(content, where, options, notes), where)


def delimited(
    content: bytes, where: str, options: TableOptions, notes: list[str]
) -> tuple[str, str]:
    """The text, with plain line ends, and its separator."""
    text = decoded(content, where, options.encoding, notes)
    text = text.replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "").rstrip("\x1a\0")
    if _NOT_A_TABLE.match(text) or len(_CONTROL.findall(text, 0, _SAMPLE_BYTES)) > _STRAY_CONTROLS:
        raise InputError(f"{where} is not a table of delimited text. Save it as CSV or xlsx.")
    text = text.replace("\0", "")
    declared = re.match(r'"?sep=(.)"?\n', text)
    if declared:
        text = text[declared.end() - 1 :]
    check_size(where, text.count("\n"), 0, 0)
    separator = options.separator or (declared[1] if declared else _sniffed(text))
    separator = _SPELT.get(separator, separator)
    if len(separator) != 1 or separator in '"\r\n':
        raise InputError(f"--separator is {separator!r}. Give one character, `tab` or `space`.")
    check_size(where, 0, 0, 0 if separator == " " else text.count(separator))
    return text, separator


def split_lines(text: str, separator: str, where: str) -> list[Line]:
    return list(_split(text, separator, where))


def decoded(content: bytes, where: str, given: str | None, notes: list[str]) -> str:
    """A file that says how it is encoded, or is valid UTF-8, needs no guess."""
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    for start, name in ((1, "utf-16-le"), (0, "utf-16-be")):
        halves = content[start:_SAMPLE_BYTES:2]
        if encoding is None and halves.count(0) > len(halves) / 2:
            encoding = name
    if encoding is None:
        try:
            return content.decode("utf-8")
        except UnicodeDecodeError:
            encoding = given or _code_page(content)
        if given is None:
            notes.append(
                f"{where} is not UTF-8 and was read as {encoding}. "
                "If its names look wrong, pass --encoding."
            )
    try:
        return content.decode(encoding)
    except (UnicodeError, LookupError) as error:
        raise InputError(
            f"{where} is not text in {encoding} ({error}). Pass --encoding, or save it as UTF-8."
        ) from None


def _code_page(content: bytes) -> str:
    """Western text has lone accents between plain letters. Any other is left to the sniffer."""
    if not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", content):
        return "cp1252"
    from charset_normalizer import from_bytes

    words = re.finditer(rb"[^,;\t\r\n]{0,20}[\x80-\xff][^,;\t\r\n]*", content)
    sample = b" ".join(word[0] for word in islice(words, _SAMPLE_BYTES))
    best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    return "latin-1" if best is None else best.encoding


def _sniffed(text: str) -> str:
    """The separator that leaves the most text in numbers and dates.

    csv.Sniffer looks for regularity alone, and is misled by title lines and decimal commas.
    """
    lines = list(filter(str.strip, _spread_lines(text)))
    sample = [line[:_SAMPLE_BYTES] for line in lines[:: max(1, len(lines) // _SAMPLE_LINES)]]

    def score(separator: str) -> int:
        rows = [next(csv.reader([s], delimiter=separator, skipinitialspace=True)) for s in sample]
        if 2 * sum(len(row) > 1 for row in rows) < len(rows):
            return -1
        cells = [cell.strip() for row in rows if len(row) > 1 for cell in row[:_SAMPLE_CELLS]]
        # 1.5,2.5,3.5 is several numbers, which this separator has left together.
        single = (cell for cell in cells if min(cell.count("."), cell.count(",")) < 2)
        return sum(len(cell) for cell in single if is_value(cell))

    best = max(_SEPARATORS, key=score)
    lone_column = lines and "," not in lines[0] and not is_value(lines[0].strip())
    if best == "," and lone_column and all(re.fullmatch(r"-?\d+(,\d+)?%?", s) for s in lines[1:]):
        return "\t"
    return best if score(best) > 0 else ","


def _spread_lines(text: str) -> list[str]:
    """All of them; or of a long text, those at evenly spaced places."""
    if text.count("\n") <= _MOST_SNIFFED:
        return text.split("\n")
    places = range(0, len(text), len(text) // _MOST_SNIFFED)
    starts = dict.fromkeys(text.rfind("\n", 0, place) + 1 for place in places)
    return [text[start : start + _SAMPLE_BYTES].partition("\n")[0] for start in starts]


def _split(text: str, separator: str, where: str) -> Iterator[Line]:
    # StringIO would copy the text at four bytes a character.
    source = (line[0] for line in re.finditer(r".*\n|.+", text))
    physical = (line.strip(" \n") + "\n" for line in source) if separator == " " else source
    reader = csv.reader(physical, delimiter=separator, skipinitialspace=True)
    number, size = 1, 0
    try:
        for cells in reader:
            if reader.line_num > number and any(_swallows(c, separator) for c in cells):
                raise csv.Error("a quotation mark is not closed")
            size += len(cells)
            check_size(where, number, len(cells), size)
            yield Line(number, list(map(str.strip, cells)))
            number = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"{where}, line {number}, cannot be split into cells: {error}. "
            "Check the quotation marks there, or pass --separator."
        ) from None


def _swallows(cell: str, separator: str) -> bool:
    """Whether a cell of several lines holds what must be a row of the table."""
    rows = (line.split(separator) for line in cell.split("\n")[1:])
    return any(len(row) > 1 and any(is_value(part.strip()) for part in row) for row in rows)
