import numpy as np
import pytest
from sliceline.slicefinder import Slicefinder

from benchmarks.sliceline_search import FEWEST_ROWS, best_rule, best_rules


@pytest.mark.parametrize("length", [1, 2, 3])
@pytest.mark.parametrize("alpha", [0.9, 0.99])
def test_the_search_finds_the_rule_that_the_package_finds(alpha, length):
    random = np.random.default_rng(length)
    x = random.integers(2, size=(400, 6))
    bugs = random.random(400) < np.where(x[:, :3].all(axis=1), 0.8, 0.1)
    finder = Slicefinder(alpha, k=1, max_l=length, min_sup=FEWEST_ROWS, verbose=False)
    (theirs,) = finder.fit(x, 1.0 * bugs).top_slices_
    expected = {2 * at + value for at, value in enumerate(theirs) if value is not None}
    meets = (x[:, :, None] == [0, 1]).reshape(400, -1)
    assert set(best_rule(meets, bugs, alpha, length)) == expected


def test_a_later_rule_is_no_twin_of_an_earlier_one():
    rows = np.arange(100)
    meets = np.column_stack([rows < 30, rows < 29, rows >= 80])
    assert best_rules(meets, meets.any(axis=1), 0.95, 3, count=3) == [[0], [2]]
