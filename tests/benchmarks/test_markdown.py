import math

import pytest

from benchmarks.markdown import spread, table


@pytest.mark.parametrize(
    ("values", "cell"),
    [
        ([1, 2, 3], "2.000 ± 1.000"),
        ([1, None, 3, math.nan], "2.000 ± 1.414"),
        ([0.5], "0.500"),
        ([None], "–"),
        ([], "–"),
    ],
)
def test_a_spread_is_that_of_the_known_values(values, cell):
    assert spread(values) == cell


def test_a_table_rounds_floats_only():
    assert table(["a", "b"], [[2 / 3, 7]]) == "| a | b |\n| --- | --- |\n| 0.667 | 7 |"
