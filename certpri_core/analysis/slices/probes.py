"""*Probes*: the few inputs whose labels would best tell whether a promising group is a slice.

The queue serves doubtful inputs, and many of those are bugs in any group. A member that the model
is sure of tells far more. So the best rules get a weight by how well they explain the labels, and
the probes are the inputs with the most mutual information about which of them, if any, is real.
"""

import numpy as np
from scipy.special import entr, softmax

from certpri_core.analysis.slices.attributes.attribute_table import open_attributes
from certpri_core.analysis.slices.beam_search import MIN_BUGS, BeamSearch, Objective, gains_of
from certpri_core.analysis.slices.candidate_rules import search_rows
from certpri_core.errors import InputError
from certpri_core.rankers.active.bug_chances import fit_bug_chances
from certpri_core.store.stored_run import StoredRun

ADDED = 0.5  # the chance of a bug that a real slice is taken to add
HOPE = 1.0  # in log-odds, added to every rule against none of them being real
TEMPERATURE = 2.0  # the search meets few of the likely rules, so the weights are softened
LEAST_INFORMATION = 0.05  # in nats
SETTLED, MOST_SETTLED = 8.0, 3  # from this score on, the search also looks past a rule
SHARED = 0.6  # the weight that a rule keeps for each probe inside it


def probes_for(run: StoredRun, bugs: np.ndarray, taken: np.ndarray, count: int) -> np.ndarray:
    """Return at most `count` inputs that are not `taken`, or none without stored attributes."""
    if np.nansum(bugs) < MIN_BUGS or taken.all() or not run.files.attributes.exists():
        return np.empty(0, np.int64)
    try:
        attributes = open_attributes(run.files)
    except InputError:  # the page Slices says what is damaged, and labeling goes on
        return np.empty(0, np.int64)
    rows, shares, places = search_rows(~np.isnan(bugs), ~taken, run.table()["rank"])
    search, labeled = BeamSearch(attributes, rows), ~np.isnan(bugs[rows])
    chances = fit_bug_chances(places, bugs[rows], graded=run.task.graded)
    known, masks, weights = np.nan_to_num(bugs[rows]), [], []
    for _ in range(MOST_SETTLED):
        gains = labeled[:, None] * gains_of(known, chances)
        if not (ranked := search.ranked(Objective(gains, known, shares, rows=labeled))):
            break
        scores = np.array([score + HOPE for score, _ in ranked])
        masks.append(np.array([search.mask(rule)[~labeled] for _, rule in ranked], np.float32))
        weights.append((softmax(np.r_[scores, 0] / TEMPERATURE)[:-1], chances[~labeled]))
        if ranked[0][0] < SETTLED:
            break
        inside = search.mask(ranked[0][1])
        excess = (known - chances)[inside & labeled].sum() / (1 - chances)[inside & labeled].sum()
        chances = chances + inside * excess * (1 - chances)
    chosen: list[int] = []
    while masks and len(chosen) < count:
        worth = np.sum(
            [_information(w @ m, p) for m, (w, p) in zip(masks, weights, strict=True)], 0
        )
        worth[chosen] = 0
        if worth[best := int(worth.argmax())] < LEAST_INFORMATION:
            break
        chosen.append(best)
        for mask, (weight, _) in zip(masks, weights, strict=True):
            if (inside := mask[:, best] > 0) @ weight < 0.9:
                weight[inside] *= SHARED
    return rows[~labeled][chosen]


def _information(inside: np.ndarray, chances: np.ndarray) -> np.ndarray:
    """Return what each label would tell of whether its input is `inside` a slice."""

    def entropy(chance: np.ndarray) -> np.ndarray:
        return entr(chance) + entr(1 - chance)

    raised = chances + ADDED * (1 - chances)
    mixed = inside * raised + (1 - inside) * chances
    return entropy(mixed) - inside * entropy(raised) - (1 - inside) * entropy(chances)
