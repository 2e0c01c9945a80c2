"""`rank` and `evaluate`, which need no workspace."""

import json
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from certpri_core.cli.flags import Data, Model, Out, Verbose, with_settings
from certpri_core.cli.job_summary import print_summary
from certpri_core.cli.terminal import (
    print_message,
    print_notes,
    print_table,
    print_warnings,
    progress_bars,
)
from certpri_core.errors import InputError
from certpri_core.metrics.metric_names import FIGURES
from certpri_core.options.settings import GROUPS, Settings
from certpri_core.utils.progress_callback import ProgressCallback

if TYPE_CHECKING:
    from certpri_core.scoring.job_setup import OpenedJob


@with_settings(*GROUPS.values())
def rank(
    model: Model,
    data: Data = None,
    *,
    out: Out,
    checkpoint: Annotated[
        Path | None, typer.Option(help="Save progress in this folder, and resume from it.")
    ] = None,
    verbose: Verbose = False,
    **options: Any,
) -> None:
    """Rank inputs so that the model's likeliest mistakes come first."""
    model, settings = _on_this_machine(model, options)
    from certpri_core.labeling import exports
    from certpri_core.labeling.export_files import check_writable

    if check_writable(out).resolve() in _input_files(model, data, settings):
        raise InputError(f"{out} is one of the input files. Name another file to write.")
    with _opened(model, data, settings, with_truth=False, verbose=verbose) as (opened, report):
        from certpri_core.scoring.opinion_loader import unused_opinions
        from certpri_core.scoring.resume_guard import claim_checkpoints
        from certpri_core.scoring.scorer import score_table

        print_notes(unused_opinions(settings.ranking.method, opened.panel))
        if checkpoint is not None:
            claim_checkpoints(checkpoint, _input_files(model, data, settings), settings)
        table = score_table(opened, checkpoint, report)
        count = exports.ranking(table, opened.subject.dataset, opened.task, opened.outside).save(
            out
        )
    print_message(f"Wrote {count:,} ranked inputs to {out}.")
    print_message("Next, label them from the top. For the app, give these files to certpri create.")


@with_settings(*GROUPS.values(), omit=["method"])
def evaluate(
    model: Model,
    data: Data = None,
    methods: Annotated[
        str,
        typer.Option(
            help="Methods, separated by commas. 'learning' simulates the learning queue. "
            "The default is every fixed order that applies."
        ),
    ] = "",
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, with the curves.")] = False,
    verbose: Verbose = False,
    **options: Any,
) -> None:
    """Compare ranking methods on ground truth."""
    names = [name.strip().lower() for name in methods.split(",") if name.strip()]
    model, settings = _on_this_machine(model, options)
    with _opened(model, data, settings, with_truth=True, verbose=verbose) as (opened, report):
        from certpri_core.scoring.method_comparison import compare

        result = compare(opened, names, report)
    if as_json:
        print(json.dumps(result))
        return
    print(f"{result['inputs']:,} inputs, {result['bugs']:,} bugs")
    rows = []
    for name, figures in result["methods"].items():
        cells = ("n/a" if figures[key] is None else f"{figures[key]:.3f}" for key in FIGURES)
        rows.append([name, *cells, _sparkline(figures["curve"])])
    print_table(["Method", *FIGURES.values(), "Discovery curve"], rows)


def _on_this_machine(model: Path, options: dict[str, Any]) -> tuple[Path, Settings]:
    Settings.from_keywords(**options)  # a wrong setting is reported before any download
    from certpri_core.models.hub import with_downloads

    return with_downloads(model, options), Settings.from_keywords(**options)


@contextmanager
def _opened(
    model: Path, data: Path | None, settings: Settings, *, with_truth: bool, verbose: bool
) -> Iterator[tuple["OpenedJob", ProgressCallback]]:
    """Open the job and say how it was read. Yield it with the progress bars of its scoring."""
    for path in _input_files(model, data, settings):
        if not path.exists():
            raise InputError(f"{path} does not exist. Check the path.")
    from certpri_core.scoring.job_setup import open_job
    from certpri_core.scoring.time_estimate import time_estimate

    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        with progress_bars(keep=verbose) as report:
            opened = open_job(
                model, data, Path(scratch), settings, with_truth=with_truth, report=report
            )
        subject, notes = opened.subject, opened.notes
        print_summary(
            subject, opened.task, subject.dataset, opened.assumptions, notes, verbose=verbose
        )
        if (queries := opened.queries()) is not None:
            print_message(f"Scoring this black box takes {queries:,} queries.")
        if estimate := time_estimate(opened):
            print_message(estimate)
        print_warnings(notes)
        with progress_bars(keep=verbose) as report:
            yield opened, report
        later = [note for note in opened.notes if note not in notes]
        (print_notes if verbose else print_warnings)(later)


def _input_files(model: Path, data: Path | None, settings: Settings) -> list[Path]:
    return [path.resolve() for path in (model, data, *map(Path, settings.files())) if path]


def _sparkline(curve: dict[str, list[float]]) -> str:
    import numpy as np

    inputs, found = curve["inputs"], curve["found"]
    shares = np.interp(np.linspace(0, inputs[-1], 17)[1:], inputs, found) / (found[-1] or 1)
    return "".join("▁▂▃▄▅▆▇█"[round(share * 7)] for share in shares)
