"""Gather a run's figures, and write them as an HTML page or as JSON."""

import json
import os
import time
from collections.abc import Iterable
from dataclasses import asdict
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, cast

import jinja2

from certpri_core.analysis.estimates.dashboard_figures import Answers
from certpri_core.analysis.estimates.live_rauc import range_text
from certpri_core.analysis.report import svg_charts
from certpri_core.analysis.slices.found_slices import NOTHING_YET
from certpri_core.analysis.slices.run_slices import Slicing
from certpri_core.errors import InputError, routine_notes, warnings_in
from certpri_core.labeling import exports
from certpri_core.labeling.export_files import check_writable, json_safe, write_file
from certpri_core.labeling.open_run import OpenRun
from certpri_core.labeling.queue_report import Entry, Report
from certpri_core.labeling.verdict import Status
from certpri_core.metrics.ratios import share_text
from certpri_core.options.settings import FIELDS, map_files
from certpri_core.utils.progress_callback import ProgressCallback, silent

TOP_BUGS, SLICES, CLASSES = 36, 12, 15  # so at most 108 thumbnails, of up to 70 kB
_PRIVATE = {"scheduler"}  # a report gets passed on, and an address may hold a password


def save_report(
    slicing: Slicing, path: str | os.PathLike[str], progress: ProgressCallback = silent
) -> None:
    target = check_writable(path)
    ending = target.suffix.lower()
    if ending not in (".html", ".htm", ".json", ""):
        raise InputError(
            f"A report cannot be a {ending} file. Name it .html, or .json for figures."
        )
    report, slices = slicing.report, slicing.find(progress)
    if ending == ".json":
        answers = Answers(report)
        figures = {
            "run": _how_made(report),
            "progress": asdict(report.progress),
            "live": asdict(answers.live),
            **answers.figures(),
            "thresholds": list(map(asdict, answers.thresholds)),
            "slices": [each.figures() for each in slices],
            "bugs": list(exports.bugs(report, TOP_BUGS).rows),
        }
        content = json.dumps(json_safe(figures), indent=1).encode()
    else:
        content = report_page(slicing)
    write_file(target, lambda file: file.write(content))


def report_page(slicing: Slicing, *, measure: bool = True) -> bytes:
    """Render the HTML. Without `measure`, it has no slices unless the attributes are stored."""
    report, answers = slicing.report, Answers(slicing.report)
    pending = slicing.has_evidence and not (measure or slicing.measured)
    slices = [] if pending else slicing.find()[:SLICES]
    page = _template().render(
        run=_how_made(report),
        progress=report.progress,
        wording=report.run.facts.wording,
        bug_rule=report.task.bug_rule,
        live=answers.live,
        saving=answers.saving,
        quality=answers.quality,
        outlook=answers.outlook,
        classes=answers.quality.classes[:CLASSES],
        scores=answers.quality.scores[:CLASSES],
        positive=report.task.positive,
        thresholds=answers.thresholds,
        discovery=_discovery(answers),
        narrowing=_narrowing(answers),
        slices=[(s, _tiles(report, report.entries(s.examples))) for s in slices],
        no_slices="The inputs were still being measured for slices." if pending else NOTHING_YET,
        bugs=_tiles(report, report.bugs(TOP_BUGS)),
        drawing=svg_charts,
    )
    return page.encode(errors="replace")


def verdict_lines(report: Report, entry: Entry) -> list[str]:
    """Return an input's caption: the model's prediction, then its label or status."""
    who = report.run.facts.wording.caption
    said = f"{who}: {report.task.spell_answer(entry.predicted, entry.outside)}"
    if entry.status != Status.BUG:
        return [said, entry.status.name.capitalize()]
    label = entry.state.value
    return [said, "Wrong" if label is None else f"Label: {report.task.spell(label)}"]


def _tiles(report: Report, entries: Iterable[Entry]) -> list[dict[str, Any]]:
    def preview(index: int) -> dict[str, Any]:
        try:
            return report.run.dataset.preview(index, small=True)
        except (InputError, OSError):  # one damaged file must not cost the report
            return {"view": "text", "text": "This input cannot be shown."}

    return [
        {"entry": entry, "preview": preview(entry.index), "lines": verdict_lines(report, entry)}
        for entry in entries
    ]


def _discovery(answers: Answers) -> svg_charts.Chart | None:
    saving = answers.saving
    if not saving.labels:
        return None
    ends = saving.at_random
    band = ends and ([0, saving.labels], [0, ends[0]], [0, ends[2]])
    return svg_charts.chart((saving.curve["inputs"], saving.curve["found"]), band)


def _narrowing(answers: Answers) -> svg_charts.Chart | None:
    if answers.estimate is None or len(answers.quality.history) < 2:
        return None
    labels, low, high, *_ = zip(*answers.quality.history, strict=True)
    return svg_charts.chart(None, (labels, low, high), shares=True)


def _how_made(report: Report) -> dict[str, Any]:
    """Describe how the run was made. Files are given by their names alone, without folders."""
    run, row = report.run, report.run.row()
    settings = row.settings | map_files(row.settings, lambda _, path: Path(path).name)
    return {
        "name": row.name,
        "simulated": report.queue.id != cast(OpenRun, run).queue().id,
        "model": Path(row.sources["model"]).name,
        "audit_of": run.facts.audit and run.facts.audit["origin"],
        "model_format": run.facts.description,
        "data": run.dataset.name,
        "form": run.facts.form,
        "inputs": run.facts.inputs,
        "task": report.task.name,
        "outputs": run.facts.n_outputs,
        "method": run.settings.ranking.method,
        "seed": run.settings.scoring.seed,
        "device": run.facts.device,
        "settings": {
            name: value
            for name, value in settings.items()
            if name in FIELDS.keys() - _PRIVATE
            and _plain(value) not in (None, _plain(FIELDS[name].default))
        },
        "policy": asdict(run.policy()),
        "labelers": {each.labeler: each.labels for each in report.pace()},
        "warnings": warnings_in(run.facts.notes),
        "notes": routine_notes(run.facts.notes),
        "created_at": exports.iso_time(row.created_at),
        "reported_at": exports.iso_time(time.time()),
        "version": version("certpri"),
    }


def _plain(value: Any) -> Any:
    return list(value) if isinstance(value, tuple) else value


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "show": format,
        "range": range_text,
        "share": share_text,
        "values": lambda series: series["values"],
    }
    return environment.get_template("report.html")
