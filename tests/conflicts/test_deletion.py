"""The deletion filter, over oracles whose conflicts are planted."""

import numpy as np
import pytest

from cmp_pyomo.conflicts.deletion import deletion_filter
from cmp_pyomo.core.clock import Clock


def oracle(planted, asked, names_cores=False):
    def test(rest):
        asked.append(rest)
        inside = [conflict for conflict in planted if conflict <= set(rest.tolist())]
        if inside and names_cores:
            return np.array(sorted(set().union(*inside)))
        return np.bool_(not inside)

    return test


@pytest.mark.parametrize("first_length", [None, 1, 7, 100])
@pytest.mark.parametrize("names_cores", [False, True])
def test_what_is_left_is_one_of_the_planted_conflicts(first_length, names_cores):
    random = np.random.default_rng(0)
    for _ in range(20):
        members = random.permutation(90)[:40]
        planted = [set(random.choice(members, 4, replace=False).tolist()) for _ in range(3)]
        test = oracle(planted, [], names_cores)
        left, sure = deletion_filter(members, test, Clock(), first_length)
        assert sure
        assert set(left.tolist()) in planted
        assert left.tolist() == [member for member in members if member in left]


def test_a_small_conflict_among_many_takes_few_tests():
    asked = []
    left, _ = deletion_filter(np.arange(4096), oracle([{5, 3000}], asked), Clock())
    assert left.tolist() == [5, 3000]
    assert len(asked) <= 2 * 2 * 12  # Two halves for each member, at each of 12 lengths.


def test_a_member_stays_where_the_oracle_cannot_tell():
    knows = oracle([{1}], [])
    left, sure = deletion_filter(
        np.arange(4), lambda rest: knows(rest) if 3 in rest else None, Clock()
    )
    assert (left.tolist(), sure) == ([1, 3], False)


def test_without_time_the_conflict_is_returned_as_it_came():
    left, sure = deletion_filter(np.arange(4), oracle([{1}], []), Clock.start(0))
    assert (left.tolist(), sure) == ([0, 1, 2, 3], False)
