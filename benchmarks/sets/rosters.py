"""Curtois and Qu's nurse rostering instances, in their integer program."""

import re

import numpy as np

from benchmarks.sets.model import Builder, Model, total


def read(text: str) -> Model:
    """Requests are soft rows. Too few or too many on a shift is charged for each nurse."""
    _, *pieces = re.split(r"SECTION_(\w+)", re.sub(r"#.*", "", text))
    section = {
        name: [line.split(",") for line in body.split()]
        for name, body in zip(pieces[::2], pieces[1::2], strict=True)
    }
    shifts = {line[0]: k for k, line in enumerate(section["SHIFTS"])}
    nurses = {line[0]: k for k, line in enumerate(section["STAFF"])}
    builder = Builder()
    on = builder.variables(len(nurses), int(section["HORIZON"][0][0]), len(shifts))
    for own, contract in zip(on, section["STAFF"], strict=True):
        _add_days(builder, own, section["SHIFTS"], shifts)
        _add_contract(builder, own, contract, section["SHIFTS"], shifts)
    for nurse, *days in section["DAYS_OFF"]:
        builder.row(total(on[nurses[nurse], list(map(int, days))]), upper=0)
    for name, end in (("SHIFT_ON_REQUESTS", {"lower": 1}), ("SHIFT_OFF_REQUESTS", {"upper": 0})):
        for nurse, day, shift, price in section[name]:
            wish = on[nurses[nurse], int(day), shifts[shift]]
            builder.row(total(wish), price=int(price), **end)
    for day, shift, *numbers in section["COVER"]:
        needed, price_under, price_over = map(int, numbers)
        under = builder.variables(1, cost=price_under, most=needed)
        over = builder.variables(1, cost=price_over, most=len(nurses))
        cover = total(on[:, int(day), shifts[shift]]) | total(under) | total(over, -1)
        builder.row(cover, needed, needed)
    return builder.model()


def _add_days(builder: Builder, on: np.ndarray, lines: list, shifts: dict[str, int]) -> None:
    """One shift a day, and none that may not follow the day before's."""
    for day, today in enumerate(on):
        builder.row(total(today), upper=1)
        for shift, _, forbidden in lines if day + 1 < len(on) else ():
            if forbidden:
                after = on[day + 1, [shifts[name] for name in forbidden.split("|")]]
                builder.row(total(today[shifts[shift]]) | total(after), upper=1)


def _add_contract(
    builder: Builder, on: np.ndarray, contract: list[str], lines: list, shifts: dict[str, int]
) -> None:
    most_minutes, least_minutes, longest_run, least_on, least_off, weekends = map(int, contract[2:])
    for shift, most in re.findall(r"([^=|]+)=(\d+)", contract[1]):
        builder.row(total(on[:, shifts[shift]]), upper=int(most))
    builder.row(total(on, np.array([int(line[1]) for line in lines])), least_minutes, most_minutes)
    for first in range(len(on) - longest_run):
        builder.row(total(on[first : first + longest_run + 1]), upper=longest_run)
    for sign, least in ((1, least_on), (-1, least_off)):
        for length in range(1, least):  # Forbid each run that is too short.
            for before in range(len(on) - length - 1):
                after = before + length + 1
                run = total(on[[before, after]], sign) | total(on[before + 1 : after], -sign)
                builder.row(run, lower=1 - length if sign > 0 else -1)
    works_weekend = builder.variables(len(on) // 7)
    for week, works in enumerate(works_weekend):
        for day in on[7 * week + 5 : 7 * week + 7]:
            builder.row(total(day) | total(works, -1), upper=0)
    builder.row(total(works_weekend), upper=weekends)
