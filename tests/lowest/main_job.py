"""The main job, through each dependency. `.ci/lowest` runs this on their lowest versions."""

import importlib
import pkgutil
import socket
import subprocess
import sys
import urllib.request

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from certpri_core import prioritize
from certpri_core.cli.demo import DEMOS, asset
from tests.models import helpers as h
from tests.support import certpri, read_csv, wait_until

FASHION = asset("fashion-cnn.pt2"), asset("fashion-mnist-2000.npz")


def test_the_demo_from_files_to_exported_bugs(workspace, tmp_path):
    with np.load(FASHION[1]) as demo:
        x, y = demo["x"][:120], demo["y"][:120]
    np.savez(data := tmp_path / "clothes.npz", x=x, y=y)
    assert certpri("rank", FASHION[0], data, "--refine", 5, "--out", tmp_path / "rank.csv") == 0
    predicted = {row["id"]: int(row["predicted"]) for row in read_csv(tmp_path / "rank.csv")}
    assert np.mean([predicted[str(row)] == label for row, label in enumerate(y)]) > 0.8

    run = workspace.create_run(FASHION[0], data, name="clothes", order="learning", refine=5)
    wrong = set()
    for _ in range(40):
        item = run.next_item("ana")
        run.label(item.id, int(y[int(item.id)]), labeler="ana")
        wrong |= {item.id} if predicted[item.id] != y[int(item.id)] else set()
    run.export_bugs(tmp_path / "bugs.csv")
    assert {row["id"] for row in read_csv(tmp_path / "bugs.csv")} == wrong != set()
    for kind in ("inspect", "explain"):
        run.jobs.run(kind, index=7)
    run.jobs.run("movement")
    assert run.studies.path(7)["reached"] and len(run.studies.movement()["indices"]) == 120
    assert certpri("--help") == certpri("rank", "--help") == 0


@pytest.mark.parametrize("demo", DEMOS[1:], ids=lambda demo: demo.name)
def test_the_other_demos(demo, workspace):
    run = workspace.create_run(asset(demo.model), asset(demo.data), **demo.options | {"refine": 2})
    assert run.state == "ready" and run.next_item("ana")


@pytest.mark.parametrize("ending", ["csv", "xlsx", "parquet"])
def test_a_pipeline_on_a_table(ending, tmp_path):
    frame = pd.DataFrame(h.draws(30, 2).double().numpy().round(3), columns=["a", "b"])
    model = make_pipeline(StandardScaler(), LogisticRegression()).fit(frame, frame.a > frame.b)
    save = {"csv": frame.to_csv, "xlsx": frame.to_excel, "parquet": frame.to_parquet}[ending]
    save(tmp_path / f"rows.{ending}", index=False)
    ranking = prioritize(model, tmp_path / f"rows.{ending}")
    assert ranking.confidence == pytest.approx(model.predict_proba(frame).max(axis=1))


@pytest.mark.parametrize("form", ["pt2", "onnx legacy"])
def test_a_large_enough_model_for_every_speedup(form, tmp_path, monkeypatch):
    monkeypatch.setattr("certpri_core.models.runtime.batch_size.LARGE_PRODUCTS", 0)
    model, images = h.seeded(h.Cnn), h.draws(6, 3, 8, 8)
    subject = h.bound(h.save_as(form, model, (images[:2].clone(),), tmp_path), images)
    assert h.noted(subject, "Sped up")
    slopes = np.exp(h.screened(subject)["log_lipschitz"])
    assert slopes == pytest.approx(h.probability_slopes(model, images)[1], rel=1e-3)


def test_the_app_starts_and_its_pages_import(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]

    def page():
        assert server.poll() is None
        try:
            return urllib.request.urlopen(f"http://127.0.0.1:{port}/sign-in").read()
        except OSError:
            return None

    command = ["-m", "certpri_core", "app", f"--workspace={tmp_path}", f"--port={port}"]
    with subprocess.Popen([sys.executable, *command]) as server:
        try:
            assert b"Your name" in wait_until(page)
        finally:
            server.kill()
    for module in pkgutil.walk_packages(["app"], "app."):
        if module.name.startswith(("app.app_pages.", "app.figures.")):
            importlib.import_module(module.name)
