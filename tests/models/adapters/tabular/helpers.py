"""A small table of people, and the shortest way from a model and a table to its predictions."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from certpri_core.errors import warnings_in
from certpri_core.gamma.screen_and_refine import screen
from certpri_core.io.tables.dataframes import save_frame
from certpri_core.options.settings import Settings
from certpri_core.scoring.job_setup import open_job

NUMBERS = ["age", "income"]


def people(count=300, blanks=False):
    random = np.random.default_rng(0)
    frame = pd.DataFrame(
        {
            "age": random.integers(18, 80, count),
            "city": random.choice(["Rome", "Oslo", "São Paulo"], count),
            "income": random.normal(50, 15, count).round(1),
        }
    )
    lean = (frame.age - 48) / 18 + (frame.income - 50) / 30 + 2 * (frame.city == "Oslo") - 0.7
    y = (lean + random.normal(0, 0.7, count) > 0).to_numpy(int)
    if blanks:
        frame.loc[(y == 1) & (random.random(count) < 0.5), "income"] = np.nan
    return frame, y


def saved(frame, folder, how="csv"):
    path = Path(tempfile.mkdtemp(dir=folder), "t.parquet" if how != "csv" else "t.csv")
    if how == "frame":
        save_frame(frame, path)
    else:
        getattr(frame, f"to_{how}")(path, index=False)
    return path


def opened(model, data, folder, **options):
    settings = Settings.from_keywords(device="cpu", **options)
    return open_job(model, data, Path(tempfile.mkdtemp(dir=folder)), settings)


def scores(job):
    subject = job.subject
    return screen(subject, subject.read(np.arange(len(subject.dataset))), job.settings.scoring)


def predicted(model, data, folder, **options):
    return scores(opened(model, data, folder, **options))["predicted"]


def warned(job, phrase):
    return any(phrase in sentence for sentence in warnings_in(job.notes))
