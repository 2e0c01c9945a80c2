"""The estimate that `Report.estimate` gives for a run whose only random draws are uniform picks.

If H bugs are still unserved, a random pick at position i was a bug with probability

    (H + bugs served from position i on) / (total − i),

whatever chose the other inputs. The product over the picks is a likelihood for H. Its interval is
built as Clopper and Pearson's is: each end is a posterior quantile under a prior that leans
towards that end.
"""

import numpy as np
from numpy.typing import ArrayLike

from certpri_core.errors import InputError
from certpri_core.metrics.estimates import Estimate

TAIL = 0.025  # on each side of a 95% interval
GRID_POINTS = 257
NEGLIGIBLE_LOG_LIKELIHOOD = 15


def estimate_bugs(is_bug: ArrayLike, random_pick: ArrayLike, total: int) -> Estimate | None:
    """Estimate from every input served so far, in serving order, out of `total` inputs.

    `is_bug` is 1, 0, or NaN without a verdict. Such an input counts as a pass for the low end
    and as a bug for the high end, and is no evidence as a random pick. None until a random pick
    has a verdict, unless every input has been served.
    """
    verdicts, picked = np.asarray(is_bug, dtype=np.float64), np.asarray(random_pick, dtype=bool)
    if verdicts.ndim != 1 or verdicts.shape != picked.shape or len(verdicts) > total:
        raise InputError("Give one verdict and one flag for each input served, at most `total`.")
    pending = np.isnan(verdicts)
    picks = np.flatnonzero(picked & ~pending)
    if pending.all() or (not len(picks) and len(verdicts) < total):
        return None

    def hidden(pending_rate: float, quantile: float, lean: float) -> float:
        filled = np.where(pending, pending_rate, verdicts)
        unserved = _unserved_bugs(filled, picks, total, quantile, lean)
        return unserved + pending_rate * int(pending.sum())

    found = float(np.nansum(verdicts))
    low, high = hidden(0.0, TAIL, lean=0.0), hidden(1.0, 1 - TAIL, lean=1.0)
    value = min(max(hidden(found / int((~pending).sum()), 0.5, lean=0.5), low), high)
    return Estimate.of((low, value, high), found, int((~pending).sum()), total, len(picks))


def _unserved_bugs(
    bugs: np.ndarray, picks: np.ndarray, total: int, quantile: float, lean: float
) -> float:
    """Return a posterior quantile of H, under the prior Beta(lean, 1 − lean) made discrete."""
    unserved = total - len(bugs)
    counts, log_likelihood = _likely_grid(bugs, picks, total)
    # A grid point stands for the counts up to the next, over which the prior may fall steeply.
    widths = np.diff(counts, append=counts[-1] + 1)
    middles = counts + (widths - 1) / 2
    prior = widths * (middles + 0.5) ** (lean - 1) * (unserved - middles + 0.5) ** -lean
    mass = np.cumsum(prior * np.exp(log_likelihood - log_likelihood.max()))
    cell = np.searchsorted(mass, quantile * mass[-1])
    return float(counts[cell] + round(lean * (widths[cell] - 1)))


def _likely_grid(bugs: np.ndarray, picks: np.ndarray, total: int) -> tuple[np.ndarray, np.ndarray]:
    """Return a grid over the values of H that matter, and their concave log-likelihood."""
    bugs_from = np.cumsum(bugs[::-1])[::-1][picks]
    hit = bugs[picks] == 1
    bugs_left, passes_left = bugs_from[hit], (total - picks - bugs_from)[~hit]
    low, high = 0, total - len(bugs)
    while True:
        counts = np.unique(np.linspace(low, high, GRID_POINTS).round())
        log_likelihood = np.array(
            [np.log(bugs_left + h).sum() + np.log(passes_left - h).sum() for h in counts]
        )
        likely = np.flatnonzero(log_likelihood > log_likelihood.max() - NEGLIGIBLE_LOG_LIKELIHOOD)
        if len(counts) < GRID_POINTS or len(likely) > GRID_POINTS // 2:
            return counts, log_likelihood
        low, high = counts[max(likely[0] - 1, 0)], counts[min(likely[-1] + 1, len(counts) - 1)]
