"""Rows of figures from trials, and the paper's two summary measures."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.paper.plan import BLENDED, DIMENSIONS, RETRAINED, RETRAINING_SHARES
from benchmarks.paper.retraining import Retraining
from benchmarks.paper.trial import Result, Trial
from certpri_core.metrics.apfd import apfd
from certpri_core.metrics.rauc import rauc
from certpri_core.rankers.blend import blend

CUTOFFS = (100, 200, 300, 500)


def measure(trial: Trial, methods: Sequence[str]) -> Iterator[dict[str, Any]]:
    """One row for each method that applies, and for its even blend with CertPri."""
    common = {
        **asdict(trial.entry),
        "family": trial.entry.family,
        "seed": trial.seed,
        "size": len(trial.passes.errors),
        "bugs": int(trial.passes.bugs.sum()),
    }
    retraining = Retraining(trial) if trial.entry.name in RETRAINED else None
    for method in filter(trial.applies, methods):
        result = trial.result(method)
        row = {**common, "method": method, **_figures(trial, result)}
        if retraining:
            row |= {f"gain_{share}": retraining.gain(method, share) for share in RETRAINING_SHARES}
            row["gain_control"] = retraining.gain(None)
        yield row
        if method in BLENDED:
            gamma = trial.result("certpri")
            mixed = Result(blend(gamma.scores, result.scores, 0.5), gamma.seconds + result.seconds)
            yield {**common, "method": f"certpri+{method}", **_figures(trial, mixed)}


def _figures(trial: Trial, result: Result) -> dict[str, float | None]:
    errors = trial.passes.errors[result.order]
    return {
        **{f"rauc_{k}": rauc(errors, k) if k <= len(errors) else None for k in CUTOFFS},
        "rauc_all": rauc(errors),
        "apfd": apfd(trial.passes.bugs[result.order]),
        "seconds_per_1000": 1000 * result.seconds / len(errors),
    }


def with_robr(rows: pd.DataFrame) -> pd.DataFrame:
    """The adaptive subjects' rows, with `robr`: their RAUC-all as a percentage of the clean one."""
    keys = ["family", "seed", "method"]
    clean = rows[rows["name"] == rows["family"] + "-clean"][[*keys, "rauc_all"]]
    paired = rows[rows["inputs"] == "adaptive"].merge(clean, on=keys, suffixes=("", "_clean"))
    return paired.assign(robr=100 * paired["rauc_all"] / paired["rauc_all_clean"])


def genrew(rows: pd.DataFrame, methods: Sequence[str]) -> pd.DataFrame:
    """GenRew by dimension, seed and method.

    Among n methods, the k-th by RAUC-all earns (n − k + 1) / n, and one that does not apply comes
    last. Rewards are averaged within each value of a dimension, then over its values.
    """
    figures = rows.pivot(index=["name", "seed", *DIMENSIONS], columns="method", values="rauc_all")
    count = len(methods)
    places = figures.reindex(columns=methods).rank(axis=1, ascending=False).fillna(count)
    rewards = (count - places + 1) / count
    by_dimension = {
        dimension: rewards.groupby([dimension, "seed"]).mean().groupby("seed").mean().stack()
        for dimension in DIMENSIONS
    }
    return pd.concat(by_dimension, names=["dimension"]).rename("genrew").reset_index()


def over_seeds(rows: pd.DataFrame, index: str, column: str, value: str) -> pd.Series:
    """For each cell of a table, the list of each seed's mean."""
    means = rows.groupby([index, column, "seed"], sort=False)[value].mean().astype(np.float64)
    return means.dropna().groupby([index, column], sort=False).agg(list)
