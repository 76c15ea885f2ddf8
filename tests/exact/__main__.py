"""`python -m tests.exact COUNT [FIRST_SEED [SOLVER]]` prints each contradiction, and a tally."""

import sys
import time
from collections import Counter

from tests.exact import contradictions, draw, outcome


def main(count, first=0, solver=None):
    tally = Counter()
    for seed in range(int(first), int(first) + int(count)):
        drawn = draw(seed)
        result = outcome(drawn, seed, solver)
        tally[result.status] += 1
        for words in contradictions(drawn, result):
            tally["contradictions"] += 1
            print(f"seed {seed}, {result.status} on {result.solver}: {words}", flush=True)
    print(dict(tally), f"in {time.process_time():.0f} CPU seconds")
    return int(tally["contradictions"] > 0)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
