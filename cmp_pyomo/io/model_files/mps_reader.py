"""The MPS format: its sections, and the sense and the matrix that they give."""

import math
import re
from array import array
from collections.abc import Callable
from contextlib import suppress

import numpy as np
import scipy.sparse as sp

from cmp_pyomo.core.arrays import Matrix, Vector
from cmp_pyomo.io.files import PathLike
from cmp_pyomo.io.model_files.content import ModelFile
from cmp_pyomo.io.model_files.dialects import written_by
from cmp_pyomo.io.model_files.draft import OBJECTIVE, Draft, LineError, quoted
from cmp_pyomo.io.model_files.mps_entries import DUPLICATE, FREE_ROW, UNDEFINED, Entries
from cmp_pyomo.io.model_files.mps_lines import fixed_fields, may_be_fixed, number_in, numbered_lines

_PREAMBLE = {"NAME", "OBJSENSE", "OBJSENS", "OBJNAME"}
_UNSUPPORTED = {"CSECTION", "GENCONS", "PWLOBJ", "PWLCON", "PWLNAM", "SCENARIOS", "NLCONS"}
_NEGATED_BY_PULP = re.compile(r"\*SENSE:Max(?s:.*?) -?\d\.\d{12}e(\d|-\d\s)")
"""Under that comment PuLP 4 negates the costs, and PuLP 3 does not. Only their numbers tell them
apart: the first writes 1.000000000000e0, and the second 1.000000000000e+00."""
_SENSE = re.compile(r"(MIN|MAX)(IMI[SZ]E|IMUM)?", re.IGNORECASE)


def parse_mps(path: PathLike, text: str) -> ModelFile:
    """The free format is tried first. Only a name with a space in it needs the fixed one."""
    free = _Parser(path, text, str.split)
    try:
        model = free.parse()
    except LineError as error:
        if not may_be_fixed(text):
            raise
        try:
            return _Parser(path, text, fixed_fields).parse()
        except LineError as other:
            raise max(error, other, key=lambda fault: fault.line) from None
    if (undefined := free.draft.warned[UNDEFINED]) and may_be_fixed(text):
        with suppress(LineError):
            fixed = _Parser(path, text, fixed_fields)
            other_model = fixed.parse()
            if fixed.draft.warned[UNDEFINED] < undefined:
                return other_model
    return model


class _Parser:
    def __init__(self, path: PathLike, text: str, split: Callable[[str], list[str]]) -> None:
        self.draft = Draft(path, written_by(text))
        self.lines, self.split = numbered_lines(text), split
        self.entries = entries = Entries(self.draft)
        self.section, self.objective_name, self.objective_line = "", "", 0
        self.is_negated = _NEGATED_BY_PULP.match(text) is not None
        self.has_objective = self.within_markers = False
        self.marked: set[int] = set()
        # The nonzeros in the file's order, and where each run of one column's begins.
        self.entry_rows, self.entry_values = array("i"), array("d")
        self.run_columns, self.run_starts, self.run_lines = array("i"), array("q"), array("q")
        self.run_name: str | None = None
        self.handlers: dict[str, Callable[[list[str]], None]] = {
            **dict.fromkeys(("", "NAME"), self._stray),
            **dict.fromkeys(("OBJSENSE", "OBJSENS"), self._sense),
            "OBJNAME": self._objective_name,
            **dict.fromkeys(("ROWS", "LAZYCONS", "USERCUTS"), self._row),
            "COLUMNS": self._column,
            "RHS": entries.right_side,
            "RANGES": entries.range,
            "BOUNDS": entries.bound,
            **dict.fromkeys(("QUADOBJ", "QMATRIX", "QSECTION", "QCMATRIX"), entries.product),
            **dict.fromkeys(("SOS", "SETS"), entries.set_member),
            "INDICATORS": entries.indicator,
            "ENDATA": lambda _: None,
        }

    def parse(self) -> ModelFile:
        for number, line in self.lines:
            self._take(number, line)
            if self.section == "COLUMNS":
                self._take_plain_entries()
        draft = self.draft
        if self.section != "ENDATA":
            raise self.entries.error("ends the file with no ENDATA", "Write or download it again")
        if self.objective_name and not self.has_objective:
            fault = f"names the objective {quoted(self.objective_name)}, which is no N row"
            raise draft.error(self.objective_line, f"{fault}. Check its spelling")
        self.entries.finish()
        # By the format's convention, a marked column that BOUNDS does not mention is binary.
        draft.binary |= self.marked - draft.bound_lines.keys()
        draft.integer |= self.marked
        costs, matrix = self._matrix()
        costs = 0.0 - costs if self.is_negated else costs
        return draft.finished(costs, matrix, negative_upper_frees=True)

    def _take(self, number: int, line: str) -> None:
        words = self.split(line)
        if not words or line[0] == "*" or words[0] == "*":
            if line.startswith("*SENSE:") and not self.section:  # PuLP's way to give the sense.
                self.draft.maximise = line[7:].strip().upper().startswith("MAX")
            return
        self.entries.number, self.entries.line = number, line
        if not self._opens_section(words, line):
            self.handlers[self.section](self._uncommented(words) if "$" in line else words)

    def _opens_section(self, words: list[str], line: str) -> bool:
        """A keyword with more on its line may also be the name of a column or a set."""
        first, section, entries = words[0].upper(), self.section, self.entries
        if first not in self.handlers and first not in _UNSUPPORTED:
            return False
        indented = line[0].isspace()
        if section == "OBJNAME" and indented and not self.objective_name:
            return False
        titled = first in _PREAMBLE and (not section or (section in _PREAMBLE and not indented))
        short = len(words) == 2 or first == "CSECTION" or "".join(words[1:2]).startswith("$")
        if not (len(words) == 1 or titled or (short and not indented)):
            return False
        if section == "ENDATA":
            if first == "ENDATA":
                return True
            raise entries.error(
                "opens a section after ENDATA, where it would be lost", "Move it up"
            )
        if first in _UNSUPPORTED:
            raise self.draft.unsupported(entries.number, f"the section {first}")
        self.section = first
        if first == "USERCUTS":
            self.draft.warn_of_user_cuts(entries.number)
        elif first.startswith("Q"):
            entries.open_products(first, line.split(None, 1)[-1].strip() if words[1:] else "")
        elif first.startswith("OBJ") and words[1:]:
            self.handlers[first](words[1:])
        return True

    def _uncommented(self, words: list[str]) -> list[str]:
        """A field that begins with $ starts a comment, unless it is a name."""
        first = 2 if self.section in ("ROWS", "LAZYCONS", "USERCUTS", "BOUNDS") else 1
        for k, word in enumerate(words[first:], start=first):
            if word[0] == "$" and word not in self.entries.rows and word not in self.draft.columns:
                return words[:k]
        return words

    def _stray(self, words: list[str]) -> None:
        raise self.entries.error(
            "comes before ROWS", "Begin a comment with *, and check that this is an MPS file"
        )

    def _sense(self, words: list[str]) -> None:
        if not _SENSE.fullmatch(words[0]):
            raise self.entries.error("has no sense", "Write MIN or MAX")
        self.draft.maximise = words[0].upper().startswith("MAX")

    def _objective_name(self, words: list[str]) -> None:
        if self.entries.rows:
            raise self.entries.error("names the objective too late", "Put OBJNAME before ROWS")
        self.objective_name, self.objective_line = " ".join(words), self.entries.number

    def _row(self, words: list[str]) -> None:
        entries, kind = self.entries, words[0].upper()
        if kind == "N" and len(words) == 6 and None not in map(number_in, words[2:]):
            raise self.draft.unsupported(entries.number, "one of several objectives")
        if len(words) != 2 or kind not in ("N", "E", "L", "G"):
            raise entries.malformed(words, "is no row", "Give N, E, L or G, and then a name")
        name = words[1]
        if name in entries.rows:  # Its entries could not be told from those of the other.
            raise entries.error("repeats the name of a row", "Give each row its own")
        if kind != "N":
            entries.rows[name] = len(entries.kinds)
            lower, upper = -math.inf if kind == "L" else 0.0, math.inf if kind == "G" else 0.0
            self.draft.add_row(name, entries.number, lower, upper)
            entries.kinds.append(kind)
        elif not self.has_objective and self.objective_name in ("", name):
            entries.rows[name], self.has_objective = OBJECTIVE, True
        else:
            entries.rows[name] = FREE_ROW

    def _take_plain_entries(self) -> None:
        """Nearly all of a large file goes through this loop. It does what `_column` does."""
        split, rows, isfinite = self.split, self.entries.rows, math.isfinite
        add_row, add_value = self.entry_rows.append, self.entry_values.append
        for number, line in self.lines:
            words = split(line)
            try:
                if len(words) == 3:
                    name, row_name, word = words
                    other_row = None
                else:
                    name, row_name, word, other_name, other_word = words
                    other_row, other_value = rows[other_name], float(other_word)
                    if "_" in other_word or not isfinite(other_value):
                        raise ValueError
                row, value = rows[row_name], float(word)
                if "_" in word or not isfinite(value) or line[0] == "*":
                    raise ValueError
            except (KeyError, ValueError):
                self._take(number, line)
                if self.section != "COLUMNS":
                    return
                continue
            if name != self.run_name:
                self._begin_run(name, number)
            add_row(row)
            add_value(value)
            if other_row is not None:
                add_row(other_row)
                add_value(other_value)

    def _column(self, words: list[str]) -> None:
        entries = self.entries
        if "'MARKER'" in words:
            expected = "'INTEND'" if self.within_markers else "'INTORG'"
            if words[-2:] != ["'MARKER'", expected] or len(words) > 3:
                raise entries.error(
                    "is a marker out of turn", "Put 'INTORG' before integers, 'INTEND' after"
                )
            self.within_markers = not self.within_markers
            return
        if len(words) not in (3, 5) and not (len(words) == 1 and "$" in entries.line):
            raise entries.malformed(
                words, "is no entry", "Give a column, and one or two pairs of a row and a value"
            )
        if words[0] != self.run_name:
            self._begin_run(words[0], entries.number)
        for row, value in entries.pairs(words[1:], finite=True):
            self.entry_rows.append(row)
            self.entry_values.append(value)

    def _begin_run(self, name: str, number: int) -> None:
        if name in self.draft.columns:
            message = f"returns to the column {quoted(name)}. Its entries are taken together"
            self.draft.warn("split columns", number, message)
        self.run_name, column = name, self.draft.column(name)
        self.run_columns.append(column)
        self.run_starts.append(len(self.entry_rows))
        self.run_lines.append(number)
        if self.within_markers:
            self.marked.add(column)

    def _matrix(self) -> tuple[Vector, Matrix]:
        """The costs, and the rows. While they are one matrix, the free rows and the costs lead."""
        draft = self.draft
        rows, values = np.asarray(self.entry_rows) - FREE_ROW, np.asarray(self.entry_values)
        columns = np.repeat(self.run_columns, np.diff([*self.run_starts, len(rows)]))
        shape = len(draft.row_names) - FREE_ROW, len(draft.columns)
        whole = sp.csr_array((values, (rows, columns)), shape=shape)
        if whole.nnz - whole.indptr[1] < np.count_nonzero(rows):
            first = np.unique(rows.astype(np.int64) * shape[1] + columns, return_index=True)[1]
            whole = sp.csr_array((values[first], (rows[first], columns[first])), shape=shape)
            repeats = np.setdiff1d(np.flatnonzero(rows), first)
            run = int(np.searchsorted(self.run_starts, repeats[0], side="right")) - 1
            name = list(draft.columns)[self.run_columns[run]]
            message = f"begins the column {quoted(name)}, which has a duplicate entry in one row"
            draft.warn(DUPLICATE, self.run_lines[run], f"{message}. The first counts", len(repeats))
        return whole[[OBJECTIVE - FREE_ROW]].toarray()[0], whole[-FREE_ROW:]
