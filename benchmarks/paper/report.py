"""The figures as Markdown tables, question by question."""

from collections.abc import Iterator, Sequence

import pandas as pd

from benchmarks import markdown
from benchmarks.paper.measures import CUTOFFS, genrew, over_seeds, with_robr
from benchmarks.paper.plan import ALL_METHODS, BLENDED, PAPER_METHODS, RETRAINING_SHARES

LEADING = ("learning", "certpri", "screen", "printed", "deepgini", "prima", "dsa", "lsa")
ORDER = (*LEADING, *(method for method in ALL_METHODS if method not in LEADING))


def report(rows: pd.DataFrame) -> str:
    single = rows[rows["method"].isin(ALL_METHODS)]
    sections = [
        *_effectiveness(single),
        *_efficiency(single),
        *_robustness(rows),
        *_generalizability(single),
        *_guidance(single),
    ]
    return "\n\n".join(f"### {title}\n\n{table}" for title, table in sections if table)


def _effectiveness(rows: pd.DataFrame) -> Iterator[tuple[str, str]]:
    measures = [*(f"rauc_{k}" for k in CUTOFFS), "rauc_all"]
    for task, part in rows.groupby("task"):
        long = part.melt(["method", "seed"], measures, "measure")
        yield f"RQ1: mean RAUC, {task}", _table(long, "method", "measure", "value", down=ORDER)
    # With regression in a group, its methods' means would cover different subjects.
    classifiers = rows[rows["task"] == "classification"]
    groups = pd.concat(
        classifiers.assign(group=f"{dimension}: " + classifiers[dimension]).sort_values("group")
        for dimension in ("form", "inputs", "training", "access")
    )
    table = _table(groups, "group", "method", "rauc_all", across=ORDER)
    yield "RQ1: RAUC-all by group, classification", table
    for measure in ("rauc_all", "rauc_500"):
        yield f"RQ1: {measure} by subject", _table(rows, "name", "method", measure, across=ORDER)


def _efficiency(rows: pd.DataFrame) -> Iterator[tuple[str, str]]:
    part = rows[rows["family"].isin(["fashion", "cifar"]) & (rows["access"] == "white box")]
    table = _table(part, "method", "family", "seconds_per_1000", down=ORDER, digits=2)
    yield "RQ2: CPU seconds per 1,000 inputs, on one thread", table


def _robustness(rows: pd.DataFrame) -> Iterator[tuple[str, str]]:
    paired = with_robr(rows)
    both = pd.concat([paired, paired.assign(name="mean")])
    yield "RQ3: RobR, in percent", _table(both, "name", "method", "robr", across=ORDER, digits=0)
    pairs = paired.assign(
        baseline=paired["method"].str.removeprefix("certpri+"),
        mix=paired["method"].str.contains("+", regex=False).map({False: "alone", True: "blended"}),
    )
    table = _table(pairs, "mix", "baseline", "rauc_all", across=BLENDED)
    yield "RQ3: RAUC-all under adaptive attack, alone and blended evenly with CertPri", table


def _generalizability(rows: pd.DataFrame) -> Iterator[tuple[str, str]]:
    for title, methods in [
        ("the paper's six methods", PAPER_METHODS),
        ("those and the queue that learns", (*PAPER_METHODS, "learning")),
    ]:
        if set(methods) <= set(rows["method"]):
            table = _table(genrew(rows, methods), "dimension", "method", "genrew", across=ORDER)
            yield f"RQ4: GenRew among {title}", table


def _guidance(rows: pd.DataFrame) -> Iterator[tuple[str, str]]:
    if "gain_control" not in rows:
        return
    rows = rows.dropna(subset="gain_control")
    control = rows.assign(method="nothing added")
    long = pd.concat(
        part.assign(case=part["name"] + f", top {share:.0%}", gain=part[column])
        for share in RETRAINING_SHARES
        for part, column in [(rows, f"gain_{share}"), (control, "gain_control")]
    ).sort_values("case", kind="stable")
    table = _table(long, "method", "case", "gain", down=(*ORDER, "nothing added"), digits=2)
    yield "RQ5: points of accuracy gained on held-out inputs", table


def _table(
    rows: pd.DataFrame,
    index: str,
    column: str,
    value: str,
    *,
    down: Sequence[str] = (),
    across: Sequence[str] = (),
    digits: int = 3,
) -> str:
    """Cells are mean ± standard deviation over seeds. `down` and `across` pick and order labels."""
    summary = over_seeds(rows, index, column, value)
    if summary.empty:
        return ""
    cells = {key: markdown.spread(means, digits) for key, means in summary.items()}
    names, headings = (
        [label for label in wanted or present if label in present]
        for wanted, present in [
            (down, list(summary.index.unique(index))),
            (across, list(summary.index.unique(column))),
        ]
    )
    lines = ([name, *(cells.get((name, heading), "–") for heading in headings)] for name in names)
    return markdown.table(["", *headings], lines)
