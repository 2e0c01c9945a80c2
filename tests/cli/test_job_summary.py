"""What `rank`, `evaluate` and `create` print, and what their progress bars count."""

import json
import zipfile

import numpy as np
import pytest
import torch
from PIL import Image

from certpri_core import prioritize
from tests.support import certpri, export_model, linear


class TwoOutputs(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.head = torch.nn.Linear(3 * 8 * 8, 3)

    def forward(self, images):
        features = images.flatten(1)
        return {"features": features, "logits": self.head(features)}


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("images"), np.random.default_rng(0)
    images = rng.integers(0, 256, (40, 8, 8, 3), np.uint8)
    np.savez_compressed(folder / "data.npz", x=images, y=rng.integers(0, 3, 40))
    torch.manual_seed(0)
    return export_model(TwoOutputs(), torch.rand(2, 3, 8, 8), folder / "m.pt2"), folder / "data.npz"


@pytest.mark.parametrize("command", ["rank", "evaluate", "create"])
def test_routine_notes_need_verbose_and_assumptions_do_not(command, files, tmp_path, capsys):
    own = {
        "rank": ["--out", tmp_path / "ranking.csv"],
        "evaluate": ["--json", "--methods", "deepgini"],
        "create": ["--workspace", tmp_path / "workspace"],
    }[command]
    assert certpri(command, *files, "--refine", 0, *own) == 0
    out, err = capsys.readouterr()
    assert json.loads(out)["inputs"] == 40 if command == "evaluate" else out == ""
    for fact in ("40 inputs", "y in data.npz", "scaled to [0, 1]", "read as logits", "--verbose"):
        assert fact in err
    assert command == "create" or "logits is used" in err
    assert len(err.splitlines()) <= 7 and "channels were moved" not in err

    assert certpri(command, *files, "--refine", 0, "--verbose", *own) == 0
    err = capsys.readouterr().err
    assert "channels were moved" in err and "40/40" in err and "--verbose" not in err


def test_a_warning_stands_between_the_reading_and_the_result(tmp_path, capsys):
    np.save(tmp_path / "values.npy", np.linspace(3, 40, 30))
    flags = ["--task", "regression", "--out", tmp_path / "ranking.csv"]
    assert certpri("rank", tmp_path / "values.npy", *flags) == 0
    lines = capsys.readouterr().err.splitlines()
    starts = [line.split()[0] for line in lines if line[:1].strip()]
    assert starts == ["Data:", "Model:", "Warning:", "Wrote", "Next,"]


def last_reports(model, data, **options):
    reports = {}
    prioritize(model, data, refine=0, progress=lambda s, *n: reports.update({s: n}), **options)
    return {counts for counts in reports.values() if counts[1]}


def test_the_progress_of_an_array_counts_inputs(files):
    assert last_reports(*files) == {(40, 40)}


@pytest.mark.parametrize("count", [30, 20_000, 20_001])
def test_the_progress_of_a_table_counts_rows(count, tmp_path):
    rows = "".join(f"{at % 11}.25,{at % 7}.5\n\n" for at in range(count))
    (tmp_path / "rows.csv").write_text(f"a,b\n{rows}", "utf-8")
    assert last_reports(linear(np.eye(2)), tmp_path / "rows.csv") == {(count, count)}


def test_the_progress_of_an_archive_ends_at_its_inputs(files, tmp_path):
    with zipfile.ZipFile(tmp_path / "photos.zip", "w") as archive:
        archive.mkdir("photos")
        archive.writestr("photos/notes.doc", "no picture")
        for shade in range(5):
            with archive.open(f"photos/{shade}.png", "w") as member:
                Image.new("RGB", (8, 8), (50 * shade, 9, 9)).save(member, "PNG")
    assert last_reports(files[0], tmp_path / "photos.zip") == {(5, 5)}
