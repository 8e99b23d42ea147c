import itertools
from math import comb

import pytest

from swreg._core.paper.combinations import combinations, rank, unrank


@pytest.mark.parametrize(("n", "k"), [(n, k) for n in range(8) for k in range(n + 2)])
def test_every_range_agrees_with_itertools(n, k):
    expected = [list(subset) for subset in itertools.combinations(range(n), k)]
    for start in range(len(expected) + 1):
        for stop in (start, start + 1, start + 4, 10**30):
            assert combinations(n, k, start, stop).tolist() == expected[start:stop]
    assert [rank(n, subset) for subset in expected] == list(range(len(expected)))


def test_numbers_past_64_bits():
    start = comb(500, 20) // 3
    subsets = combinations(500, 20, start, start + 1000)
    assert [rank(500, subset) for subset in subsets] == list(range(start, start + 1000))


@pytest.mark.parametrize("number", [-1, 10])
def test_a_number_out_of_range_is_refused(number):
    with pytest.raises(ValueError, match="no subset"):
        unrank(5, 2, number)
