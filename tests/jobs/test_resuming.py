import hashlib
import json

import pytest

from certpri_core import InputError
from certpri_core.options.settings import Settings
from certpri_core.scoring import scorer
from certpri_core.scoring.job_setup import open_job
from certpri_core.scoring.resume_guard import _FIRST_SETTINGS, claim_checkpoints
from tests.support import small_problem

# Release 0.1's settings that were not None by default, without `device`.
RELEASED = {
    **dict.fromkeys(_FIRST_SETTINGS.split()),
    **dict.fromkeys(["outputs", "adjacency", "form", "decimal", "preset", "color"], "auto"),
    **dict.fromkeys(["header", "categories", "padding", "edges"], "auto"),
    **dict.fromkeys(["black_box", "trust_code", "no_speedups", "keep_column_order"], False),
    **{"task": "classification", "center": "open", "norm": "2", "radius": 0.04, "batches": 6},
    **{"samples": 10, "seed": 0, "method": "certpri", "refine": "all"},
    **{"missing": "mean", "scale": "none"},
}


def test_a_folder_that_the_release_claimed_is_still_its_jobs(tmp_path):
    assert len(RELEASED) == 55
    digest = hashlib.sha256(json.dumps(RELEASED, sort_keys=True).encode()).hexdigest()
    (tmp_path / "job.sha256").write_text(digest)
    claim_checkpoints(tmp_path, [], Settings.from_keywords(device="cpu"))
    for change in ({"seed": 1}, {"precision": "float32"}):
        with pytest.raises(InputError, match="other inputs or settings"):
            claim_checkpoints(tmp_path, [], Settings.from_keywords(**change))


@pytest.mark.parametrize("plan_kept", [True, False])
def test_a_job_begun_in_float32_goes_on_in_it(plan_kept, tmp_path, monkeypatch):
    problem, saved = small_problem(tmp_path, 12)[:2], tmp_path / "saved"

    def opened(name):
        settings = Settings.from_keywords(device="cpu", batch_size=4)
        return open_job(*problem, tmp_path / name, settings)

    def stop(stage, done, total):
        if stage == "Refining" and done:
            raise KeyboardInterrupt

    unbroken = scorer.score_table(opened("unbroken"))
    with pytest.raises(KeyboardInterrupt):
        scorer.score_table(opened("broken"), saved, stop)
    if not plan_kept:  # as the release left it
        (saved / "plan-cpu.json").unlink()
    monkeypatch.setattr(scorer, "choose_precision", lambda *_: "bfloat16")
    assert scorer.score_table(opened("resumed"), saved).tobytes() == unbroken.tobytes()
    assert scorer.score_table(opened("new")).tobytes() != unbroken.tobytes()
