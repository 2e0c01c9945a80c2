import pandas as pd
import pytest

from benchmarks.markdown import spread
from benchmarks.paper.measures import genrew, measure, over_seeds, with_robr
from benchmarks.paper.plan import ALL_METHODS, DIMENSIONS, FULL_PLAN, FURTHER_PLAN
from benchmarks.paper.report import report
from benchmarks.paper.trial import Trial
from benchmarks.subjects.cache import cached_folder
from benchmarks.subjects.forms import FORM_SUBJECTS
from benchmarks.subjects.images import IMAGE_SUBJECTS


def rows_of(name, seed=0, **figures):
    described = dict.fromkeys(DIMENSIONS, "same") | figures.pop("described", {})
    common = {"name": name, "family": name.split("-")[0], "seed": seed, **described}
    return [common | {"method": method, "rauc_all": value} for method, value in figures.items()]


def test_the_plan_holds_every_subject():
    assert {entry.name for entry in FULL_PLAN + FURTHER_PLAN} == {*IMAGE_SUBJECTS, *FORM_SUBJECTS}


def test_robr_compares_with_the_clean_subject_of_the_same_family_and_seed():
    rows = [
        *rows_of("f-clean", a=0.8),
        *rows_of("f-clean", seed=1, a=0.1),
        *rows_of("g-clean", a=0.2),
        *rows_of("f-attacked", a=0.6, described={"inputs": "adaptive"}),
    ]
    assert with_robr(pd.DataFrame(rows))["robr"].tolist() == pytest.approx([75])


def test_genrew_weighs_a_dimensions_values_alike():
    rows = [
        *rows_of("one", a=0.9, b=0.8, c=0.7),
        *rows_of("two", a=0.9, b=0.7, c=0.8),
        *rows_of("three", a=0.5, b=0.6, described={"task": "other"}),
    ]
    rewards = genrew(pd.DataFrame(rows), ["a", "b", "c"]).groupby("dimension")["genrew"]
    # Rewards in thirds: a has 3, 3, 2; b has 2, 1, 3; c has 1, 2, and 1 where it does not apply.
    assert rewards.get_group("form").tolist() == pytest.approx([8 / 9, 6 / 9, 4 / 9])
    assert rewards.get_group("task").tolist() == pytest.approx([2.5 / 3, 2.25 / 3, 1.25 / 3])


def test_spread_is_between_seeds_and_not_between_subjects():
    rows = [
        *rows_of("f-one", a=0.1),
        *rows_of("f-two", a=0.9),
        *rows_of("f-one", seed=1, a=0.3),
        *rows_of("f-two", seed=1, a=0.9),
    ]
    summary = over_seeds(pd.DataFrame(rows), "family", "method", "rauc_all")
    assert summary.iloc[0] == pytest.approx([0.5, 0.6])
    assert spread(summary.iloc[0], 6) == f"0.550000 ± {0.1 / 2**0.5:.6f}"


def test_an_interrupted_build_leaves_nothing_that_counts(tmp_path):
    def fail(folder):
        (folder / "half").touch()
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        cached_folder(tmp_path / "step", fail)
    cached_folder(tmp_path / "step", lambda folder: (folder / "whole").touch())
    assert [path.name for path in cached_folder(tmp_path / "step", fail).iterdir()] == ["whole"]


def test_a_subject_runs_to_its_tables_and_resumes_from_the_cache(tmp_path):
    (entry,) = (entry for entry in FULL_PLAN if entry.name == "diabetes")

    def run(scratch):
        trial = Trial(entry, 0, tmp_path, tmp_path / "cache", tmp_path / scratch)
        return pd.DataFrame(measure(trial, ALL_METHODS))

    rows = run("first")
    assert {"certpri", "printed", "lsa", "prima", "learning"} <= set(rows["method"])
    assert "deepgini" not in set(rows["method"])
    figures = rows.set_index("method").loc["certpri"]
    cells = " | ".join(f"{figures[name]:.3f}" for name in ("rauc_100", "rauc_200", "rauc_all"))
    assert f"| certpri | {cells} |" in report(rows)

    pd.testing.assert_frame_equal(run("second"), rows)
    assert not (tmp_path / "second").exists()
