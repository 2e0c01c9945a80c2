"""`rank` and `evaluate`, which need no workspace."""

import json
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from certpri_core.cli.flags import Data, Model, Out, with_settings
from certpri_core.cli.terminal import print_table, progress_bars, remark, remark_on_data
from certpri_core.errors import InputError, warnings_in
from certpri_core.metrics.metric_names import FIGURES
from certpri_core.options.settings import GROUPS, Settings

if TYPE_CHECKING:
    from certpri_core.scoring.job_setup import Opened


@with_settings(*GROUPS.values())
def rank(
    model: Model,
    data: Data = None,
    *,
    out: Out,
    checkpoint: Annotated[
        Path | None, typer.Option(help="Save progress in this folder, and resume from it.")
    ] = None,
    **options: Any,
) -> None:
    """Rank inputs so that the model's likeliest mistakes come first."""
    settings = Settings.from_keywords(**options)
    from certpri_core.labeling import exports
    from certpri_core.labeling.export_files import check_writable

    if check_writable(out).resolve() in _inputs_of(model, data, settings):
        raise InputError(f"{out} is one of the input files. Name another file to write.")
    with _opened(model, data, settings, with_truth=False) as opened, progress_bars() as report:
        from certpri_core.scoring.opinion_loader import unused_opinions
        from certpri_core.scoring.resume_guard import claim_checkpoints
        from certpri_core.scoring.scorer import score_table

        shown = [*opened.notes, *(unused := unused_opinions(settings.ranking.method, opened.panel))]
        remark_on_data(unused, ())
        if checkpoint is not None:
            claim_checkpoints(checkpoint, _inputs_of(model, data, settings), settings)
        table = score_table(opened, checkpoint, report)
        count = exports.ranking(table, opened.subject.dataset, opened.task).save(out)
    remark_on_data([note for note in opened.notes if note not in shown], ())
    remark(f"Wrote {count:,} ranked inputs to {out}.")
    if count_of := len(warnings_in([*opened.notes, *unused])):
        remark(f"Mind the {'warning' if count_of == 1 else 'warnings'} above.")


@with_settings(*GROUPS.values(), omit=["method"])
def evaluate(
    model: Model,
    data: Data = None,
    methods: Annotated[
        str,
        typer.Option(
            help="Methods, separated by commas; 'learning' simulates the queue that learns. "
            "All fixed orders that apply if not set."
        ),
    ] = "",
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, with the curves.")] = False,
    **options: Any,
) -> None:
    """Compare ranking methods on ground truth."""
    names = [name.strip().lower() for name in methods.split(",") if name.strip()]
    settings = Settings.from_keywords(**options)
    with _opened(model, data, settings, with_truth=True) as opened, progress_bars() as report:
        from certpri_core.scoring.method_comparison import compare

        result = compare(opened, names, report)
    if as_json:
        print(json.dumps(result))
        return
    print(f"{result['inputs']:,} inputs, {result['bugs']:,} bugs")
    print_table(
        ["Method", *FIGURES.values(), "Discovery curve"],
        (
            [
                name,
                *("n/a" if figures[key] is None else f"{figures[key]:.3f}" for key in FIGURES),
                _sparkline(figures["curve"]),
            ]
            for name, figures in result["methods"].items()
        ),
    )


@contextmanager
def _opened(
    model: Path, data: Path | None, settings: Settings, *, with_truth: bool
) -> Iterator["Opened"]:
    for path in _inputs_of(model, data, settings):
        if not path.exists():
            raise InputError(f"{path} does not exist. Check the path.")
    from certpri_core.scoring.job_setup import open_job
    from certpri_core.scoring.time_estimate import time_estimate

    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        with progress_bars() as report:
            opened = open_job(
                model, data, Path(scratch), settings, with_truth=with_truth, report=report
            )
        subject = opened.subject
        remark(
            f"{len(subject.dataset):,} inputs; {subject.description} on {subject.device}, "
            f"giving {subject.output_kind}."
        )
        remark_on_data(opened.notes, [(f.name, f.reason) for f in subject.dataset.unreadable])
        if (queries := opened.queries()) is not None:
            remark(f"Scoring this black box takes {queries:,} queries.")
        if estimate := time_estimate(opened):
            remark(estimate)
        yield opened


def _inputs_of(model: Path, data: Path | None, settings: Settings) -> list[Path]:
    return [path.resolve() for path in (model, data, *map(Path, settings.files())) if path]


def _sparkline(curve: dict[str, list[float]]) -> str:
    import numpy as np

    inputs, found = curve["inputs"], curve["found"]
    shares = np.interp(np.linspace(0, inputs[-1], 17)[1:], inputs, found) / (found[-1] or 1)
    return "".join("▁▂▃▄▅▆▇█"[round(share * 7)] for share in shares)
