"""Hard small problems, and an oracle for them in exact rational arithmetic.

`python -m tests.exact 20000` compares that many. A new prover can be put to the same test with
`contradictions(draw(seed), result)`.
"""

from tests.exact.comparison import contradictions, outcome
from tests.exact.drawing import Drawn, draw

__all__ = ["Drawn", "contradictions", "draw", "outcome"]
