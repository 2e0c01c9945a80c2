"""SliceLine (Sagadeeva and Boehm, 2021): the rule with the highest score, by an exact search.

The package `sliceline` finds the same rule, but takes only a few dozen categorical columns at
three conditions. This search takes thousands of conditions, as CertPri's own does.
"""

import numpy as np

FEWEST_ROWS = 10  # the package's `min_sup`


def best_rule(meets: np.ndarray, bugs: np.ndarray, alpha: float, length: int) -> list[int]:
    """Return the columns of the best rule of up to `length` conditions, or none if none scores.

    `meets` says which labeled inputs (rows) meet which conditions (columns). A rule's score is
    α·(its error rate / the mean error rate − 1) − (1 − α)·(all rows / its rows − 1), for α > 0.5.
    """
    if not bugs.any():
        return []
    bugs, best, best_score = bugs.astype(bool), [], 0.0
    total, rate = len(bugs), float(bugs.mean())

    def score(wrong: np.ndarray, size: np.ndarray) -> np.ndarray:
        size = size.clip(FEWEST_ROWS)
        return alpha * (wrong / size / rate - 1) - (1 - alpha) * (total / size - 1)

    def offer(start: list[int], columns: np.ndarray, wrong: np.ndarray, size: np.ndarray) -> None:
        nonlocal best, best_score
        scores = np.where(size >= FEWEST_ROWS, score(wrong, size), -np.inf)
        if scores.size and scores.max() > best_score + 1e-6:  # a tie keeps the shorter rule
            place = np.unravel_index(scores.argmax(), scores.shape)
            best, best_score = [*start, *columns[list(place)].tolist()], scores.max()

    def promising(wrong: np.ndarray) -> np.ndarray:
        """A longer rule can at best keep these bugs and drop every pass."""
        return score(wrong, wrong) > best_score

    def offer_pairs(start: list[int], rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        failed, passed = (
            meets[rows & part][:, columns].astype(np.float32) for part in (bugs, ~bugs)
        )
        wrong = failed.T @ failed
        offer(start, columns, wrong, wrong + passed.T @ passed)
        return wrong

    wrong = meets[bugs].sum(axis=0)
    offer([], np.arange(len(wrong)), wrong, meets.sum(axis=0))
    columns = np.flatnonzero(promising(wrong))
    if length > 1:
        columns = columns[np.argsort(wrong[columns], kind="stable")]  # so most searches are small
        wrong_in_pair = offer_pairs([], np.ones(total, bool), columns)
    for at, first in enumerate(columns.tolist() if length > 2 else ()):
        later = columns[at + 1 :][promising(wrong_in_pair[at, at + 1 :])]
        offer_pairs([first], meets[:, first], later)
    return best


def best_rules(
    meets: np.ndarray, bugs: np.ndarray, alpha: float, length: int, count: int
) -> list[list[int]]:
    """Seek each rule among the rows that the earlier ones leave, or all would say the same."""
    rules: list[list[int]] = []
    while len(rules) < count and (rule := best_rule(meets, bugs, alpha, length)):
        rules.append(rule)
        left = ~meets[:, rule].all(axis=1)
        meets, bugs = meets[left], bugs[left]
    return rules
