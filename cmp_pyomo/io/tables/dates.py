"""A column of dates, in any usual spelling."""

import re
import unicodedata
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from cmp_pyomo.core.arrays import Vector
from cmp_pyomo.core.errors import InputError

DATE_NAME = re.compile(
    r"(.*[ _])?(date|datum|fecha|dt|datetime|timestamp|yyyymm(dd)?)s?([ _].*)?|caldt|data"
    r"|time|day|week|month|year|quarter|period|jahr|monat|mois|日期|日付|дата",
    re.IGNORECASE,
)
_MONTHS = (
    "jan|ene|gen feb|fev mar|mrz|maa|mrt apr|avr|abr may|mai|mag|mei jun|juin|giu jul|juil|lug "
    "aug|aou|ago sep|set oct|okt|ott|out nov dec|dez|dic"
)
"""How the months begin in English, German, French, Spanish, Italian, Portuguese and Dutch."""
_TIME = re.compile(
    r"[ T,]+(\d{1,2}:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[AaPp][Mm])?) ?(?:Z|[A-Z]{3,4})?(?:[-+][\d:]+)?$"
)
_THREE_NUMBERS = re.compile(r"(\d+)[-./](\d+)[-./](\d+)", re.ASCII)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\W+")
_CLEAR = (
    *("%Y-%m-%d", "%Y-%m", "%m-%Y", "%d-m%m-%Y", "m%m-%d-%Y", "%Y-m%m-%d", "m%m-%Y", "%Y-m%m"),
    *("%d-m%m-%y", "m%m-%d-%y", "m%m-%y", "%G-w%V-%u"),
)
"""The forms that can be read in one way only. m2 is February, written as a word."""
_ISO = ("%Y-%m-%d", "%Y-%m-%d %H:%M:%S", "%Y-%m-%dT%H:%M:%S", "%Y-%m-%d %H:%M")
"""A column that is all in one of these needs no look at each cell."""
_BY_ORDER = {
    "dmy": ("%d-%m-%Y", "%d-%m-%y"),
    "mdy": ("%m-%d-%Y", "%m-%d-%y"),
    "ymd": ("%y-%m-%d",),
}
_PACKED = {4: "%Y", 6: "%Y%m", 8: "%Y%m%d"}
_YEARS = 1700, 2200
_SERIALS = 10_000, 80_000
"""Excel's day numbers for 1927 to 2119."""
_EPOCHS = {"s": (1e8, 5e9), "ms": (1e11, 5e12)}
_EVEN = 7
"""In a regular series no step is this many times the median. Daily data has holidays."""
_LONGEST_STEP_DAYS = 366
_FUTURE_YEARS = 5
"""A two-digit year further ahead than this is of the last century."""
_PROBE = 25


def written_dates(
    column: Sequence[str], order: str | None, place: Callable[[int], str], notes: list[str]
) -> pd.DatetimeIndex | None:
    """None unless most cells are dates. A time zone is dropped: the day stays as it is written."""
    probe = pd.Series([_tokens(_TIME.sub("", cell)) for cell in column[:_PROBE]], dtype=object)
    every = [*_CLEAR, *(form for forms in _BY_ORDER.values() for form in forms)]
    if 2 * _parsed(probe, every).notna().sum() <= len(probe):
        return None
    for form in _ISO:
        if _parsed(pd.Series(column[:1], dtype=object), [form]).notna().all():
            dates = _parsed(pd.Series(list(column), dtype=object), [form])
            if dates.notna().all():
                return pd.DatetimeIndex(dates)
    days = pd.Series([_tokens(_TIME.sub("", cell)) for cell in column], dtype=object)
    dates = _parsed(days, _CLEAR)
    if dates.isna().any():
        orders = [order] if order else list(_BY_ORDER)
        readings = {o: dates.fillna(_parsed(days[dates.isna()], _BY_ORDER[o])) for o in orders}
        dates = _settled(readings, column, place, notes)
    return pd.DatetimeIndex(dates) + _times(column, place)


def numbered_dates(column: Sequence[str] | Vector, named: bool) -> pd.DatetimeIndex | None:
    """Dates that look like numbers: 2024, 202401, 20240131, Excel's serials and Unix times.

    Unless the column is `named` like a date, they must also run in order, in even steps.
    """
    try:
        values = np.array(column, dtype=float)
    except ValueError:
        return None
    if not np.isfinite(values).all() or not (named or (values == values.round()).all()):
        return None
    low, high, dates = values.min(), values.max(), None
    if low > _SERIALS[0] and high < _SERIALS[1]:
        dates = pd.to_datetime(values, unit="D", origin="1899-12-30").round("s")
    elif low > 0 and (form := _PACKED.get(len(f"{high:.0f}"))):
        dates = pd.to_datetime([f"{v:.10g}" for v in values], format=form, errors="coerce")
    for unit, (least, most) in _EPOCHS.items():
        if low > least and high < most:
            dates = pd.to_datetime(values, unit=unit)
    if dates is None or not ((dates.year > _YEARS[0]) & (dates.year < _YEARS[1])).all():
        return None
    return dates if named or (_in_order(dates) and _is_even(dates) and _is_dense(dates)) else None


def date_texts(dates: pd.DatetimeIndex) -> list[str]:
    """As short as tells the whole story: 2024-01 for months, and the time only if there is one."""
    form = "%Y-%m-%d %H:%M:%S"
    if (dates == dates.normalize()).all():
        form = "%Y-%m" if (dates.day == 1).all() and len(dates) > 1 else "%Y-%m-%d"
    return list(dates.strftime(form))


def _tokens(cell: str) -> str:
    """`3rd Feb. 2024` becomes `3-m2-2024`."""
    if plain := _THREE_NUMBERS.fullmatch(cell):
        return "-".join(plain.groups())
    text = unicodedata.normalize("NFKD", cell[:64].lower())
    text = _WEEKDAY.sub("", "".join(c for c in text if not unicodedata.combining(c)))
    if quarter := re.fullmatch(r"(\d{4})\W?q([1-4])|q([1-4])\W?(\d{4})", text):
        return f"{quarter[1] or quarter[4]}-{3 * int(quarter[2] or quarter[3]) - 2}"
    if week := re.fullmatch(r"(\d{4})\W?w(\d\d?)", text):
        return f"{week[1]}-w{week[2]}-1"
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b|\b(de|of)\b|[年月日]|(?<=\d{4})m(?=\d)", " ", text)
    return "-".join(t if t.isdecimal() else _month(t) for t in re.findall(r"\d+|[^\W\d]+", text))


def _month(word: str) -> str:
    found = (k for k, starts in enumerate(_MONTHS.split(), 1) if re.match(starts, word))
    return f"m{next(found, 0)}"


def _parsed(days: pd.Series, forms: Sequence[str]) -> pd.Series:
    dates = pd.Series(pd.NaT, index=days.index, dtype="datetime64[s]")
    for form in forms:
        if dates.notna().all():
            break
        found = pd.to_datetime(days[dates.isna()], format=form, errors="coerce")
        found = found.where(found.dt.year.between(*_YEARS)).astype("datetime64[s]")
        if "%y" in form:
            ahead = found.dt.year > pd.Timestamp.now().year + _FUTURE_YEARS
            found = found.mask(ahead, found - pd.DateOffset(years=100))
        dates = dates.fillna(found)
    return dates


def _settled(
    readings: dict[str, pd.Series],
    column: Sequence[str],
    place: Callable[[int], str],
    notes: list[str],
) -> pd.Series:
    """The one order of day, month and year that gives real dates, or else an even series."""
    valid = {order: dates for order, dates in readings.items() if dates.notna().all()}
    if not valid:
        row = int(np.argmax(min((d.isna() for d in readings.values()), key=np.sum)))
        raise InputError(
            f"{place(row)}, holds {column[row][:60]!r}, which is not a date like the others. "
            "Correct it, or remove the line."
        )
    first, *others = valid.values()
    differing = [int(np.argmax(first != dates)) for dates in others if (first != dates).any()]
    if not differing:
        return first
    cause = f"{place(differing[0])}, holds {column[differing[0]]!r}"
    even = [order for order, dates in valid.items() if _is_even(pd.DatetimeIndex(dates))]
    if len(even) != 1:
        raise InputError(
            f"{cause}, and no date shows which number is the day. "
            f"Pass {' or '.join(f'--date-order {order}' for order in valid)}."
        )
    notes.append(f"{cause}: read as --date-order {even[0]}, which alone gives evenly spaced dates.")
    return valid[even[0]]


def _in_order(dates: pd.DatetimeIndex) -> bool:
    return bool(dates.is_unique and (dates.is_monotonic_increasing | dates.is_monotonic_decreasing))


def _is_even(dates: pd.DatetimeIndex) -> bool:
    steps = np.abs(np.diff(dates.unique().asi8))
    ordered = len(steps) > 1 and _in_order(dates.unique())
    return ordered and bool(steps.max() < _EVEN * np.median(steps))


def _is_dense(dates: pd.DatetimeIndex) -> bool:
    return bool((dates.max() - dates.min()).days <= _LONGEST_STEP_DAYS * (len(dates) - 1))


def _times(column: Sequence[str], place: Callable[[int], str]) -> pd.TimedeltaIndex:
    texts = [found[1] if (found := _TIME.search(cell)) else "0:00" for cell in column]
    if set(texts) == {"0:00"}:
        return pd.to_timedelta(np.zeros(len(texts), dtype="timedelta64[s]"))
    moments = pd.to_datetime([f"2000-01-01 {t}" for t in texts], format="mixed", errors="coerce")
    for row in np.flatnonzero(moments.isna())[:1]:
        raise InputError(f"{place(row)}, holds {column[row]!r}, which is no time. Correct it.")
    return moments - moments.normalize()
