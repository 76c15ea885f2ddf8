"""The sums of an .lp file: linear terms, constants, and quadratic terms in brackets."""

from array import array

from cmp_pyomo.io.model_files.draft import Product
from cmp_pyomo.io.model_files.lp_bulk import Bulk
from cmp_pyomo.io.model_files.lp_sections import Sections
from cmp_pyomo.io.model_files.lp_tokens import (
    COMPARISONS,
    Tokens,
)


class Expressions:
    """Reads one sum after another. Their linear terms pile up in `columns` and `values`."""

    def __init__(self, tokens: Tokens, sections: Sections) -> None:
        self._tokens, self._sections = tokens, sections
        self.columns, self.values = array("i"), array("d")
        self.bulk = Bulk(tokens, self.columns, self.values)
        self.constant = 0.0
        self.products: list[Product] = []
        """These two belong to the latest sum."""

    def read(self) -> None:
        """The sum ends before the first token that is not joined to it by a sign."""
        tokens, self.constant, self.products = self._tokens, 0.0, []
        first = True
        while True:
            if tokens.peek() in COMPARISONS:
                return
            sign = tokens.sign()
            if sign is None and not first:
                return
            self._term(sign or 1.0)
            first = False
            self.bulk.terms()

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
        """After a number on `line`. If none does, the number is a constant."""
        tokens = self._tokens
        if not tokens.is_name(tokens.peek()):
            return False
        return tokens.line == line or not self._sections.at_end()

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
