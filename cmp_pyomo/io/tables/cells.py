"""What one cell looks like: a number, a date, a gap or a word."""

import re
import unicodedata

MISSING = frozenset(
    {"", "-", "--", "---", "–", "—", ".", "..", "...", "?", "\\n", "<na>", "#n/a n/a", "#na"}
    | {"na", "n/a", "n.a.", "n.a", "nan", "-nan", "nat", "null", "none", "nil", "missing", "nd"}
    | {"#n/a", "#nv", "#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!"}
)
"""In lower case: what people, databases, R, pandas, Bloomberg and Excel write for no value."""

_CURRENCY = re.compile(
    r"(?:US|R|[ACS])?[$€£¥₹₩₽]|^(?:USD|EUR|GBP|CHF|JPY) | (?:USD|EUR|GBP|CHF|JPY)$"
)
_GROUPING = re.compile(r"(?<=\d)[ '’](?=\d{3}(?!\d))")
_SIGNS = str.maketrans({"−": "-", "–": "-", "\u200e": None, "\u200f": None, "\u200b": None})
_NUMBER = re.compile(r"[-+]?(?:\d[\d.,]*(?<!,)|[.,]\d+)(?:[eE][-+]?\d+)?%?")
_IDENTIFIER = re.compile(r"[A-Za-z_]\w*", re.ASCII)
_DATE = re.compile(
    r"(?!\d+\.\d+$)\d{1,4}[-/.年] ?\d{1,2}(?:[-/.月] ?\d{1,4}日?\.?|月)?(?:[ T].*\d:\d\d.*)?"
    r"|\d{4}[- ]?[QMW]\d\d?|Q\d[- ]\d{4}|\d{1,2}/\d{4}"
    r"|(?:[^\W\d]{3,9},? )?(?:\d{1,2}\w{0,2}[-. ]*)?"
    r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
    r"[a-z]{0,6}[-., ]*(?:\d{1,2}\w{0,2},? )?\d{2,4}",
    re.IGNORECASE,
)
_LONGEST_VALUE = 64


def bare_number(cell: str) -> str | None:
    """`cell` without currency, grouping spaces and accountants' signs, if it is a number."""
    if _NUMBER.fullmatch(cell):
        return cell
    if len(cell) > _LONGEST_VALUE or _IDENTIFIER.fullmatch(cell):
        return None
    text = unicodedata.normalize("NFKC", cell).translate(_SIGNS).lstrip("'=").strip('"')
    text = _GROUPING.sub("", _CURRENCY.sub("", text)).strip()
    text = re.sub(r"(?<=[-+(]) +| +(?=[%)])", "", text)
    if negative := re.fullmatch(r"\((.+)\)(%?)|([^-]+)-", text):
        text = "-" + "".join(negative.groups(""))
    return text if _NUMBER.fullmatch(text) else None


def is_date(cell: str) -> bool:
    return len(cell) <= _LONGEST_VALUE and _DATE.fullmatch(cell) is not None


def is_value(cell: str) -> bool:
    return bool(cell) and (bare_number(cell) is not None or is_date(cell))


def is_word(cell: str) -> bool:
    return cell.lower() not in MISSING and not is_value(cell)


def clean_name(cell: str) -> str:
    """One spelling for names that look the same: composed accents and single plain spaces."""
    visible = cell.replace("\u200b", "").replace("\ufeff", "")
    return " ".join(unicodedata.normalize("NFC", visible).split())
