import numpy as np
import pandas as pd

from benchmarks.learning import (
    GROUPS,
    METHODS,
    TUNING_SUBJECTS,
    Experiment,
    print_tables,
    simulate,
)
from benchmarks.subjects.forms import FORM_SUBJECTS
from benchmarks.subjects.held_out import HELD_OUT
from benchmarks.subjects.images import IMAGE_SUBJECTS


def test_every_held_out_subject_is_reported_and_none_is_tuned_on():
    reported = {name for names in GROUPS.values() for name in names}
    assert {*HELD_OUT} <= reported <= {*HELD_OUT, *FORM_SUBJECTS, *IMAGE_SUBJECTS}
    assert not {*HELD_OUT} & {*TUNING_SUBJECTS}


def test_a_subject_runs_to_its_tables_and_the_queue_sees_only_the_truth_it_served(tmp_path, capsys):
    run = Experiment("cancer", 0, tmp_path, tmp_path / "cache", tmp_path / "scratch")
    rows = [{"subject": "cancer", "seed": 0, "side": s, **run.figures(s)} for s in (False, True)]
    print_tables(pd.DataFrame(rows).assign(inputs=1, bugs=1))
    cells = " | ".join(f"{rows[1][method]:.3f}" for method in METHODS)
    assert f"| Clean, held out | 1 | {cells} |" in capsys.readouterr().out
    alone, helped = ({each.kind for each in run.poll(side).opinions} for side in (False, True))
    assert (alone, helped) == ({"view"}, {"view", "forest", "model"})

    scores, _, bugs = run.screened
    given = np.argsort(scores["log_gamma"]), run.signals(side=True)
    order, flipped = simulate(*given, bugs, bugs, seed=0), bugs.astype(float)
    flipped[order[len(bugs) // 4 :]] = 1 - flipped[order[len(bugs) // 4 :]]
    assert simulate(*given, flipped, flipped, seed=0).tolist() == order.tolist()
