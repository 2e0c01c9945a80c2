import math
from itertools import permutations

import numpy as np
import pytest

from certpri_core.metrics.paired_test import BETS, STAKES, PairedEvidence, PairedTest
from certpri_core.rankers.active.disagreement_sampler import DisagreementSampler, weights_of


def drawn(gains, left, known=()):
    """`known` inputs were served first, and `gains` then drawn evenly, leaving `left`."""
    served = np.r_[known, gains].astype(int)
    reaches = left + np.arange(len(gains), 0, -1.0)
    places = len(known) + np.arange(len(gains))
    return PairedEvidence(served, served, left, places, 1 / reaches, reaches, reaches > 0)


def test_straight_wins_among_very_many_give_a_verdict_where_the_closed_form_does():
    wins = next(n for n in range(1, 99) if (STAKES * (1 + BETS) ** n).sum() >= 40)
    verdicts = [PairedTest(drawn([1] * n, 10**7), 10**8, 0.025).verdict for n in (wins - 1, wins)]
    assert verdicts == ["undecided", "better"]
    assert PairedTest(drawn([-1] * wins, 10**7), 10**8, 0.025).verdict == "worse"
    assert STAKES.sum() == pytest.approx(1)


def test_over_every_order_of_level_versions_the_risk_is_kept():
    """A loose level makes the bets cross it, so that the bound has something to hold."""
    orders, alpha = set(permutations([1] * 4 + [-1] * 4)), 0.4
    crossed = [any(drawn(o[:n], 8 - n).exceeds(0, alpha) for n in range(9)) for o in orders]
    assert 0.05 < np.mean(crossed) <= alpha


def test_labels_that_were_not_drawn_are_known_but_no_sample():
    test = PairedTest(drawn([], 300, known=[1] * 60), 5000, 0.025)
    assert (test.verdict, test.total) == ("undecided", (-240, 0, 360))
    assert PairedTest(drawn([], 59, known=[1] * 60), 5000, 0.025).verdict == "better"


def test_an_unanswered_draw_counts_against_either_verdict():
    whole = drawn([1, 1, 1, -1] * 30, 1000)
    hidden = np.where(whole.least < 0, 1, whole.most)  # nobody answers where the new one is wrong
    evidence = PairedEvidence(whole.least, hidden, 1000, *list(vars(whole).values())[3:7])
    assert evidence.lowest(0.025) == whole.lowest(0.025)
    assert evidence.mirrored.lowest(0.025) < whole.mirrored.lowest(0.025)


@pytest.mark.parametrize(
    ("margin", "outcome"), [(None, "missed"), (0.029, "missed"), (0.03, "met"), (0.07, "met")]
)
def test_a_margin_is_met_by_a_loss_of_just_that_much(margin, outcome):
    test = PairedTest(drawn([-1, -1, -1, 0], 0), 100, 0.025)
    assert (test.outcome(margin), test.total) == (outcome, (-3, -3, -3))


def test_weighted_draws_have_the_chances_that_they_state():
    weights = weights_of(np.array([0, 0.01, 0.5, 1, 1], np.float32))
    assert weights.tolist() == [0, 1, 2, 3, 3]
    taken = np.array([False, False, False, True, False])
    draws = [DisagreementSampler([], weights, 0).draw(taken, at) for at in range(3000)]
    assert {(index, *draw[1:]) for index, draw in draws} == {
        (1, 1 / 6, 6),
        (2, 2 / 6, 6),
        (4, 3 / 6, 6),
    }
    shares = np.bincount([index for index, _ in draws]) / 3000
    assert shares == pytest.approx([0, 1 / 6, 2 / 6, 0, 3 / 6], abs=4 * math.sqrt(0.25 / 3000))
