"""The sums of an .lp file: linear terms, constants, and quadratic terms in brackets."""

import math
from array import array

from cmp_pyomo.io.model_files.draft import Product
from cmp_pyomo.io.model_files.lp_sections import Sections, may_be_heading
from cmp_pyomo.io.model_files.lp_tokens import (
    COMPARISONS,
    LINE_END,
    NUMBER_STARTS,
    Tokens,
    is_plain_name,
)


class Expressions:
    """Reads one sum after another. Their linear terms pile up in `columns` and `values`."""

    def __init__(self, tokens: Tokens, sections: Sections) -> None:
        self._tokens, self._sections = tokens, sections
        self.columns, self.values = array("i"), array("d")
        self.constant = 0.0
        self.products: list[Product] = []
        """These two belong to the latest sum."""

    def read(self) -> None:
        """The sum ends before the first token that is not joined to it by a sign."""
        tokens, self.constant, self.products = self._tokens, 0.0, []
        first = True
        while True:
            first = self._take_plain_terms(first)
            if tokens.word() in COMPARISONS or tokens.peek() in COMPARISONS:
                return
            sign = tokens.sign()
            if sign is None and not first:
                return
            self._term(sign or 1.0)
            first = False

    def _take_plain_terms(self, first: bool) -> bool:
        """Nearly all of a large file goes through this loop. It does what `_term` does.

        It takes terms such as `+ 2 x`, `-2 x` and `+ x`, that stand on one line, and
        leaves any other whole. Returns whether the sum is still empty.
        """
        tokens, isfinite = self._tokens, math.isfinite
        stack, find = tokens.stack, tokens.draft.columns.get
        add_column, add_value = self.columns.append, self.values.append
        k = len(stack) - 1
        while k > 1:
            word, at = stack[k], k - 1
            if word == LINE_END:
                tokens.line += 1
                k = at
                continue
            if word == "+" or word == "-":
                value, word, at = 1.0 if word == "+" else -1.0, stack[at], at - 1
            elif first or word[0] in "+-":
                value = 1.0
            else:
                break
            if word[0] in NUMBER_STARTS:
                try:
                    value *= float(word)
                except ValueError:
                    break
                if "_" in word or not isfinite(value):
                    break
                word, at = stack[at], at - 1
            column = find(word)
            if column is None:
                if not is_plain_name(word) or may_be_heading(word):
                    break
                column = tokens.draft.column(word)
            add_column(column)
            add_value(value)
            k, first = at, False
        del stack[k + 1 :]
        return first

    def _term(self, sign: float) -> None:
        tokens = self._tokens
        if tokens.takes("["):
            self._bracket(sign)
            return
        line, coefficient = tokens.line, tokens.coefficient()
        if coefficient is not None and not tokens.takes("*") and not self._variable_follows(line):
            self.constant += sign * coefficient
            return
        self.columns.append(tokens.column())
        self.values.append(sign * (1.0 if coefficient is None else coefficient))

    def _variable_follows(self, line: int) -> bool:
        tokens = self._tokens
        if not tokens.is_name(tokens.peek()):
            return False
        return (tokens.line == line and len(tokens.ahead(2)) > 1) or not self._sections.at_end()

    def _bracket(self, sign: float) -> None:
        """As in `[ 2 x ^ 2 - x * y ] / 2`."""
        tokens, products = self._tokens, list[Product]()
        while not tokens.takes("]"):
            own_sign, coefficient = tokens.sign(), tokens.coefficient()
            if own_sign is None and products:
                raise tokens.error("+, - or ]")
            first = second = tokens.column()
            if tokens.takes("*"):
                second = tokens.column()
            elif not tokens.takes("^") or tokens.coefficient() != 2:
                raise tokens.error("^ 2, or * and a variable,", "Keep brackets for quadratic terms")
            value = (own_sign or 1.0) * (1.0 if coefficient is None else coefficient)
            products.append((first, second, value))
        divisor = tokens.coefficient() if tokens.takes("/") else 1.0
        if not divisor:
            raise tokens.error("the 2 of `] / 2`")
        self.products += [(i, j, sign * value / divisor) for i, j, value in products]
