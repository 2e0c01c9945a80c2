"""The score table: each input's scores and its place in the order."""

import numpy as np

from certpri_core.gamma.score_records import gamma_sort_key

NO_FIT = -1


def new_table(inputs: int, score_dtype: np.dtype) -> np.ndarray:
    table = np.zeros(
        inputs,
        [
            ("record", score_dtype),
            ("score", "f8"),  # by the run's method; lower comes first
            ("rank", "i4"),  # by that score, from 1
            ("gamma_rank", "i4"),
            ("fit_row", "i4"),  # where its Weibull fit is stored
        ],
    )
    table["fit_row"] = NO_FIT
    return table


def set_scores(table: np.ndarray, scores: np.ndarray) -> None:
    table["score"] = scores
    table["rank"] = _ranks(scores)
    table["gamma_rank"] = _ranks(gamma_sort_key(table["record"]))


def order_of(table: np.ndarray) -> np.ndarray:
    """Return the inputs' indices, the most suspect first."""
    order = np.empty(len(table), np.int64)
    order[table["rank"] - 1] = np.arange(len(table))
    return order


def from_log(values: np.ndarray) -> np.ndarray:
    """Undo the logarithm that γ_L is stored as. Beyond float64's range it becomes infinity."""
    with np.errstate(over="ignore"):
        return np.exp(values)


def _ranks(scores: np.ndarray) -> np.ndarray:
    ranks = np.empty(len(scores), np.int32)
    ranks[np.argsort(scores, kind="stable")] = np.arange(1, len(scores) + 1)
    return ranks
