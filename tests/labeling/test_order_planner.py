import numpy as np
import pytest

from certpri_core import Workspace
from tests.support import label_in_order, ladder_run, linear, wait_until


@pytest.fixture
def problem():
    """Three classes. The model's mistakes are all of its class 2, however sure it is."""
    x = 2 * np.random.default_rng(0).normal(size=(600, 3)).astype(np.float32)
    return linear(np.eye(3)), x, np.where(x.argmax(1) == 2, 0, x.argmax(1))


def label(run, truth, count):
    served = []
    for _ in range(count):
        served.append(run.next_item("one").index)
        run.label(str(served[-1]), truth[served[-1]], labeler="one")
    return served


def test_it_starts_from_the_opinions_and_then_finds_more_bugs(workspace, problem):
    model, x, truth = problem
    fixed = workspace.create_run(model, x, refine=0)
    learning = workspace.create_run(model, x, refine=0, order="learning", random_share=0)
    first = label(learning, truth, 5)
    assert {entry.state.reason for entry in learning.report().entries(first)} <= {
        "opinions",
        "trial",
    }
    last = label(learning, truth, 145)[-1]
    label(fixed, truth, 150)
    assert learning.progress().bugs > 1.8 * fixed.progress().bugs
    report = learning.report()
    assert "served as number 150" in report.why_served(next(report.entries([last])))

    reopened = Workspace(workspace.folder).run(learning.id)
    assert np.mean(x[label(reopened, truth, 10)].argmax(1) == 2) >= 0.7


def test_it_follows_a_leads_corrections(workspace, problem):
    model, x, truth = problem
    run = workspace.create_run(model, x, refine=0, order="learning", random_share=0)
    for index in label(run, truth, 100):
        run.decide(str(index), 1 if x[index].argmax() == 0 else x[index].argmax(), lead="lead")
    upcoming = run.desk("two").sync([], 20)["held"]
    assert np.mean(x[upcoming].argmax(1) == 0) >= 0.7


def test_a_lead_can_switch_the_order_later(workspace, problem):
    model, x, truth = problem
    run = workspace.create_run(model, x, refine=0)
    label(run, truth, 80)
    assert run.report().estimate() is None
    run.set_policy(order="learning", random_share=0.3)
    wait_until(lambda: not run.learning_pending)
    label(run, truth, 80)
    low, _, high = run.report().estimate().accuracy
    assert low < np.mean(truth == x.argmax(1)) < high

    run.set_policy(order="fixed", random_share=0)
    report = run.report()
    assert run.next_item("two").index == next(
        i for i in report.find() if not report.ledger.taken[i]
    )


def test_damaged_signals_leave_the_fixed_order(workspace):
    run = ladder_run(workspace, order="learning", random_share=0)
    for path in run.report().run.files.signals.iterdir():
        path.write_bytes(b"")
    assert label_in_order(run, [1] * 12) == list(map(str, range(12)))
