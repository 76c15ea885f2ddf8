"""The record of the interface, and what counts as breaking it."""

import textwrap
from itertools import takewhile
from pathlib import Path

RECORD = Path(__file__).with_name("record.txt")
HEADING = """\
# The public interface of cmp-pyomo. Every later version must keep all of it.
# `make interface` records what is new, and refuses to drop or to change an entry.
"""


def read(path=RECORD):
    record = {}
    for paragraph in path.read_text("utf-8").split("\n\n")[1:]:
        subject, *lines = paragraph.splitlines()
        record[subject] = [e.strip() for line in lines for e in line.split(";") if e.strip()]
    return record


def write(record, path=RECORD):
    paragraphs = [HEADING]
    for subject, entries in record.items():
        unbreakable = "; ".join(entry.replace(" ", "\0") for entry in entries)
        lines = textwrap.wrap(unbreakable, 96, break_on_hyphens=False, break_long_words=False)
        paragraphs.append("\n    ".join([subject, *lines]).replace("\0", " ") + "\n")
    path.write_text("\n".join(paragraphs), "utf-8")


def breaks(old, new):
    """A sentence for each way in which a program that relied on `old` fails on `new`."""
    found = []
    for subject, entries in old.items():
        if subject not in new:
            found.append(f"{subject}: it is gone")
        else:
            found += [f"{subject}: {fault}" for fault in _faults(subject, entries, new[subject])]
    return found


def additions(old, new):
    found = [subject for subject in new if subject not in old]
    for subject in old:
        added = _values(new.get(subject, ())).keys() - _values(old[subject]).keys()
        found += [f"{subject}: {name}" for name in sorted(added)]
    return found


def update(new, path=RECORD):
    """Record `new`, unless it breaks the record. Returns the additions."""
    old = read(path) if path.exists() else {}
    if broken := breaks(old, new):
        raise SystemExit(
            "\n".join(["The record is unchanged, as this would break users:", *broken])
        )
    write(new, path)
    return additions(old, new)


def _values(entries):
    return {name: value for name, _, value in (e.partition("=") for e in entries) if name != "*"}


def _faults(subject, old, new):
    kind = subject.split()[0]
    before, after = _values(old), _values(new)
    for name, value in before.items():
        if name not in after and not (kind == "flags" and name.removesuffix(" required") in after):
            yield f"`{name}` is gone"
        elif value and value != after[name] and (after[name] or kind != "json"):  # JSON has null.
            yield f"`{name}` was {value}, and is now {after[name] or 'without a default'}"
    for name in after.keys() - before.keys():
        is_positional = kind in ("call", "arguments") and not name.startswith("*")
        if (is_positional and not after[name]) or (kind == "flags" and name.endswith(" required")):
            yield f"the new `{name}` must be given"
    if kind in ("call", "arguments", "columns"):
        first, now = (list(_values(takewhile(lambda e: e[0] != "*", own))) for own in (old, new))
        if now[: len(first)] != first and set(first) <= after.keys():
            yield f"the order was ({', '.join(first)}), and is now ({', '.join(now)})"
