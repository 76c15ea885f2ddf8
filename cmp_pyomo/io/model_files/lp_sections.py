"""Where the sections of an .lp file begin. A variable may have the name of a keyword."""

from cmp_pyomo.io.model_files.dialects import Tool
from cmp_pyomo.io.model_files.lp_tokens import FILE_END, Tokens

_SPELLINGS = {
    "minimize": "min, minimize, minimise, minimum",
    "maximize": "max, maximize, maximise, maximum",
    "rows": "subject to, such that, st, s.t., st., s.t",
    "lazy": "lazy constraints",
    "cuts": "user cuts",
    "bounds": "bound, bounds",
    "generals": "gen, general, generals, int, integer, integers",
    "binaries": "bin, binary, binaries",
    "semis": "semi, semis, semi-continuous",
    "sos": "sos",
    "end": "end",
    "general constraints": "general constraints, general constraint, gencons, g.c.",
    "a piecewise-linear objective": "pwlobj",
    "scenarios": "scenario",
}
_SECTIONS = {own: section for section, many in _SPELLINGS.items() for own in many.split(", ")}
FIRST_WORDS = {spelling.split()[0] for spelling in _SECTIONS}
_PULP_HEADINGS = ("Bounds", "Generals", "Binaries", "End")
_HEADING = 40
"""So much of a line shows whether it holds only a heading."""


class Sections:
    def __init__(self, tokens: Tokens) -> None:
        self._tokens = tokens
        self._opened: set[str] = set()

    def at_end(self) -> bool:
        """Whether the current section has ended."""
        word = self._tokens.word()
        return word == FILE_END or (word.lower() in FIRST_WORDS and self._heading() is not None)

    def open(self) -> str | None:
        """Take the heading that comes next, and name its section."""
        tokens = self._tokens
        if not self._opened and tokens.peek().lower().removesuffix(":") in _SECTIONS:
            tokens.stack[-1] = tokens.stack[-1].removesuffix(":")
        if (heading := self._heading()) is None:
            return None
        section, length = heading
        del tokens.stack[-length:]
        self._opened |= {"minimize", "maximize", section}
        return section

    def _heading(self) -> tuple[str, int] | None:
        """The section that begins here, and the number of words in its heading."""
        self._tokens.word()
        words = self._tokens.ahead(3)
        if len(words) > 1 and (both := " ".join(words[:2]).lower().removesuffix(":")) in _SECTIONS:
            return _SECTIONS[both], 2
        section = _SECTIONS.get(words[0].lower())
        if section is None or (self._opened and self._is_variable(section, words)):
            return None
        return section, 1

    def _is_variable(self, section: str, words: list[str]) -> bool:
        """Whether the keyword that begins `words` is a name, by its neighbours and its place."""
        tokens, word, after = self._tokens, words[0], "".join(words[1:2])
        if after.startswith(("<", ">", "=", "*", "^")) or after.lower() == "free":
            return True
        line = tokens.line_text()[:_HEADING]
        known, flush_left = word in tokens.draft.columns, line.startswith(word)
        if section == "end" and tokens.is_last_word():
            return False
        if flush_left and not known:
            return False
        if flush_left:  # PuLP does not indent the names in its lists.
            by_pulp = tokens.draft.tool is Tool.PULP and word not in _PULP_HEADINGS
            return by_pulp or bool(after) or section in self._opened or section == "end"
        if known or tokens.draft.tool in (Tool.GUROBI, Tool.PULP) or after.startswith(("+", "-")):
            return True
        follows_label = f": {word}" in line and not after
        may_recur = section in ("generals", "binaries")
        return follows_label or (section in self._opened and not may_recur)
