import numpy as np
import pytest
import torch
from scipy.special import expit, softmax
from scipy.stats import entropy

from certpri_core.errors import InputError
from certpri_core.gamma.score_records import FitStatus, ScoreStatus
from certpri_core.gamma.screen_and_refine import refine, screen
from certpri_core.options.scoring_options import ScoringOptions
from tests.models import helpers as h

W = np.array([3.0, -4.0, 12.0])
DUAL_NORMS = {"1": 12, "2": 13, "inf": 19}
BINARY = h.linear(np.stack([np.zeros(3), W]))
ROWS = h.draws(12, 3) / 5
ODDS = np.abs(ROWS.double().numpy() @ W)
norms = pytest.mark.parametrize("norm", DUAL_NORMS)


@norms
@pytest.mark.parametrize("center", ["open", "printed"])
def test_screening_a_linear_classifier_gives_the_closed_form(norm, center):
    scores, p = h.screened(h.bound(BINARY, ROWS), norm=norm, center=center), expit(ODDS)
    lipschitz, gap = p * (1 - p) * DUAL_NORMS[norm], p * np.log1p(p)
    if center == "printed":
        gap = np.minimum(p + gap, 1) - p
    assert np.exp(scores["log_lipschitz"]) == pytest.approx(lipschitz, rel=1e-5)
    assert np.exp(scores["log_gamma"]) == pytest.approx(gap / lipschitz, rel=1e-5)
    assert not scores["refined"].any()


@norms
def test_refining_finds_the_steepest_point_of_the_ball(norm):
    scores, fits = h.refined(h.bound(BINARY, ROWS), norm=norm, batches=20, samples=200)
    radius = 0.04 * ROWS.abs().amax(dim=1).numpy()
    p = expit(np.maximum(ODDS - radius * DUAL_NORMS[norm], 0))  # nearest to the boundary
    steepest = p * (1 - p) * DUAL_NORMS[norm]
    assert fits["radius"] == pytest.approx(radius) and scores["refined"].all()
    assert np.all(fits["norms"].max(axis=(1, 2)) * np.exp(fits["log_unit"]) <= steepest * 1.00001)
    at_origin = expit(ODDS) * expit(-ODDS) * DUAL_NORMS[norm]
    gained = (np.exp(scores["log_lipschitz"]) - at_origin) / (steepest - at_origin)
    assert np.median(gained) == pytest.approx(1, abs=0.05)


@norms
def test_a_linear_regressor_moves_its_tolerance_at_the_closed_form_cost(norm):
    scores, fits = h.refined(h.bound(h.linear([W]), ROWS, "regression"), norm=norm, tolerance=2)
    assert np.exp(scores["log_gamma"]) == pytest.approx(2 / DUAL_NORMS[norm])
    assert (fits["status"] == FitStatus.EQUAL_MAXIMA).all()


def test_the_printed_regression_centre_is_clipped_to_the_range():
    subject, f = h.bound(h.linear([W]), ROWS, "regression"), ROWS.double().numpy() @ W
    scores = h.screened(subject, center="printed", output_min=-3, output_max=2)
    center = np.clip(f + np.abs(f) * np.log(1 + np.tanh(f)), -3, 2)
    assert np.exp(scores["log_gamma"]) == pytest.approx(np.abs(center - f) / 13, rel=1e-4)


@norms
@pytest.mark.parametrize("black_box", [False, True])
@pytest.mark.parametrize("pairs", [1, 6])
def test_outputs_that_move_oppositely_do_not_cancel(norm, black_box, pairs):
    subject = h.bound(h.linear([W, -W] * pairs), ROWS, "regression", black_box=black_box)
    slopes = np.exp(h.screened(subject, norm=norm)["log_lipschitz"])
    assert slopes == pytest.approx(DUAL_NORMS[norm], rel=1e-3)


@pytest.mark.parametrize(("norm", "expected"), [("1", 2), ("2", 2.5), ("inf", 3.5)])
def test_several_outputs_have_the_constant_of_their_mean_absolute_movement(norm, expected):
    subject = h.bound(h.linear([[3, 0, 0], [0, -4, 0]]), ROWS, "regression")
    assert np.exp(h.screened(subject, norm=norm)["log_lipschitz"]) == pytest.approx(expected)


def test_certainty_keeps_its_order_far_beyond_float_range():
    rows = torch.tensor([[0, 0, depth] for depth in (2.0, 20, 200, 2000)])
    subject = h.bound(BINARY, rows)
    expected = np.log(np.log(2) / 13) + 12 * rows[:, 2].numpy()
    assert h.screened(subject)["log_gamma"] == pytest.approx(expected)
    scores, fits = h.refined(subject)
    assert np.all(np.diff(scores["log_gamma"]) > 0) and np.all(fits["endpoint"] >= 1)


def test_the_record_describes_the_softmax():
    layer = h.linear(h.draws(12, 3) * 5)
    scores, p = h.screened(h.bound(layer, ROWS)), softmax(layer(ROWS).detach().double(), axis=1)
    assert scores["gini"] == pytest.approx(1 - (p**2).sum(axis=1))
    assert scores["entropy"] == pytest.approx(entropy(p, axis=1))
    assert scores["top_classes"].tolist() == np.argsort(-p)[:, :10].tolist()


@pytest.mark.parametrize("task", ["classification", "regression"])
def test_flat_and_broken_inputs_get_a_status_and_a_place(task):
    module = h.Then(BINARY, before=lambda x: (x.clamp(max=5) + 1).sqrt())
    rows = torch.tensor([[1.0, 1, 1], [9, 9, 9], [-4, 1, 1], [-1, 1, 1], [-0.999, 1, 1], [0, 0, 0]])
    subject = h.bound(module, rows, task)
    ok, flat, broken = list(ScoreStatus)[:3]
    for scores in (h.screened(subject), h.refined(subject)[0]):
        assert scores["status"].tolist() == [ok, flat, broken, broken, ok, ok]
        assert scores["log_gamma"][1:4].tolist() == [np.inf, -np.inf, -np.inf]
        assert np.isfinite(scores["log_gamma"][[0, 4, 5]]).all()
        assert scores["has_output"].tolist() == [True, True, False, True, True, True]
        assert not np.isnan(scores["predicted"]).any()


def test_a_masked_class_is_no_fault():
    masked = h.Then(BINARY, lambda z: torch.cat([z, torch.full((len(z), 1), -torch.inf)], dim=1))
    scores, plain = h.screened(h.bound(masked, ROWS)), h.screened(h.bound(BINARY, ROWS))
    assert scores["log_gamma"] == pytest.approx(plain["log_gamma"])


@norms
@pytest.mark.parametrize("black_box", [False, True])
def test_an_inputs_points_follow_its_id_and_the_seed_alone(norm, black_box):
    subject = h.bound(h.seeded(h.Cnn).double(), h.draws(6, 3, 8, 8), black_box=black_box)
    few = {"norm": norm, "batches": 4, "samples": 2}
    scores, fits = h.refined(subject, **few)
    some = np.array([4, 1])
    again, same = refine(subject, subject.read(some), ScoringOptions(batch_size=3, **few))
    assert same["norms"] == pytest.approx(fits["norms"][some], rel=1e-6)
    assert again["log_gamma"] == pytest.approx(scores["log_gamma"][some], abs=1e-6)
    assert h.refined(subject, seed=1, **few)[1]["norms"] != pytest.approx(fits["norms"], rel=1e-6)


def test_threads_change_no_score():
    subject, threads = h.bound(h.seeded(h.Cnn), h.draws(8, 3, 8, 8)), torch.get_num_threads()
    results = []
    try:
        for count in (1, 2):
            torch.set_num_threads(count)
            results.append(h.refined(subject, batch_size=8, samples=2)[0].tobytes())
            assert torch.get_num_threads() == count
    finally:
        torch.set_num_threads(threads)
    assert results[0] == results[1]


def short_of_memory(most):
    def check(x):
        if len(x) > most[0]:
            raise torch.OutOfMemoryError("CUDA out of memory")
        return x

    return h.Then(BINARY, before=check)


def test_the_batch_shrinks_when_memory_runs_out():
    subject = h.bound(short_of_memory(most := [100]), ROWS)
    most[0] = 5
    scores, expected = h.refined(subject)[0], h.refined(h.bound(BINARY, ROWS))[0]
    assert subject.batch_size == 4
    assert scores["log_gamma"] == pytest.approx(expected["log_gamma"], abs=1e-5)
    most[0] = 0
    with pytest.raises(InputError, match="out of memory on cpu even for one input"):
        h.screened(subject)


def test_a_model_too_large_for_the_first_trials_still_binds():
    scores = h.screened(h.bound(short_of_memory([3]), ROWS))
    assert scores["log_odds"] == pytest.approx(ODDS, abs=1e-5)


def test_a_table_file_moves_in_standardised_units(tmp_path):
    values = np.round(h.draws(50, 3).double().numpy() * [1, 100, 0.01] + [0, 5000, 1], 5)
    np.savetxt(tmp_path / "t.csv", values, "%.5f", ",", header="a,b,c", comments="")
    subject = h.bound_to_file(h.linear([W]), tmp_path / "t.csv", "regression")
    scores = h.screened(subject)
    assert scores["predicted"][:, 0] == pytest.approx(values @ W)
    assert np.exp(scores["log_slope"]) == pytest.approx(np.linalg.norm(W * values.std(0)), rel=1e-4)


def test_no_inputs_give_no_scores():
    subject = h.bound(BINARY, ROWS)
    nothing = h.everything(subject)[:0]
    assert len(screen(subject, nothing, ScoringOptions())) == 0
    assert [len(part) for part in refine(subject, nothing, ScoringOptions())] == [0, 0]


@pytest.mark.parametrize(
    "wrong", [{"batches": 0}, {"samples": 1.5}, {"seed": -1}, {"tolerance": 0}, {"norm": 3}]
)
def test_a_wrong_setting_is_named(wrong):
    with pytest.raises(InputError, match=f"{next(iter(wrong))} is"):
        ScoringOptions(**wrong)
