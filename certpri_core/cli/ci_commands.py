"""`compare`, `check` and `gate`, which give CI a verdict: an exit status, and a JUnit XML file."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NoReturn
from xml.etree import ElementTree

import typer

from certpri_core.cli.flags import RunName, TrainedOn, with_settings
from certpri_core.cli.terminal import (
    print_message,
    print_notes,
    print_table,
    print_warnings,
    progress_bars,
)
from certpri_core.errors import InputError
from certpri_core.options.data_options import DataOptions
from certpri_core.options.fields import default_of
from certpri_core.options.model_options import ModelOptions
from certpri_core.options.scoring_options import ScoringOptions
from certpri_core.options.settings import FIELDS
from certpri_core.options.version_options import CHANGE_EXPORTS, VERSION_OPTIONS
from certpri_core.utils.atomic_files import atomic_write
from certpri_core.utils.phrases import counted
from certpri_core.utils.user_text import xml_safe

if TYPE_CHECKING:
    from certpri_core.workspace import Workspace

JUnit = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Also write the verdict as JUnit XML.")
]
Case = tuple[str, str, str]  # an outcome, what was asked, and the message
_INHERITED = ("model_code", "sparse", "threshold")
_MAX_IDS = 1000  # in a JUnit file; --out has them all
_EXIT_STATUS = {"met": 0, "missed": 3, "undecided": 4}
_ELEMENT = {"missed": "failure", "undecided": "skipped"}
_with_model_settings = with_settings(
    ModelOptions, DataOptions, ScoringOptions, only=VERSION_OPTIONS
)
NewVersion = Annotated[
    Path | None,
    typer.Argument(metavar="MODEL", help="The new version, or its logged predictions."),
]


@_with_model_settings
def compare(
    workspace: "Workspace",
    run: RunName,
    model: NewVersion = None,
    name: Annotated[
        str | None, typer.Option(help="The version's name. Without it or MODEL, all are judged.")
    ] = None,
    not_worse_than: Annotated[
        float | None, typer.Option(help="Accept an accuracy that is this much lower, such as 0.01.")
    ] = None,
    trained_on_labels: TrainedOn = None,
    remove: Annotated[
        bool, typer.Option("--remove", help="End the comparison. Its labels stay.")
    ] = False,
    out: Annotated[Path | None, typer.Option(help="Write what changed to this file.")] = None,
    what: Annotated[
        str, typer.Option(help=f"What --out gets. One of: {', '.join(CHANGE_EXPORTS)}.")
    ] = CHANGE_EXPORTS[0],
    as_json: Annotated[bool, typer.Option("--json", help="Print the figures as JSON.")] = False,
    junit: JUnit = None,
    **options: Any,
) -> None:
    """Tell whether another version is better. Exits with 0 if met, 3 if missed, 4 if too early."""
    _check_writable(junit, out)
    found = workspace.run(run)
    if model is not None and remove:
        raise InputError("--remove takes the version's --name, and no MODEL.")
    if model is None and trained_on_labels is not None:
        raise InputError("--trained-on-labels is about a version that is added. Give its MODEL.")
    if remove:
        found.candidates.remove(name := found.candidates.named(name).name)
        print_message(f"Removed {name!r}. Its labels stay.")
        return
    if model is not None:
        options |= {"not_worse_than": not_worse_than, "trained_on_labels": trained_on_labels}
        with progress_bars() as report:
            name = found.candidates.add(model, name=name, progress=report, **_given(options))
    names = [each.name for each in found.candidates.all()]
    if name is not None or out is not None or not names:
        names = [found.candidates.named(name).name]
    for name in names:  # the queue then serves what this question needs
        found.candidates.ask(name, not_worse_than)
    everything = found.comparisons()
    results = [each.with_margin(not_worse_than) for each in everything if each.name in names]
    for each in results:
        (print_warnings if model is None else print_notes)(each.notes)
        print(json.dumps(each.figures()) if as_json else each.message)
    if everything[1:]:
        print_message(everything[0].best_text)
    if out is not None:
        print_message(f"Wrote {counted(results[0].changes.export(out, what), 'row')} to {out}.")
    bar = "better or equal" if not_worse_than is None else f"not worse than {not_worse_than:g}"
    _conclude(found.name, junit, *((e.outcome, f"{e.name} {bar}", e.message) for e in results))


@_with_model_settings
def retest(
    workspace: "Workspace",
    run: RunName,
    model: NewVersion = None,
    last: Annotated[
        bool, typer.Option("--last", help="Judge the last retest by today's labels. Runs no model.")
    ] = False,
    out: Annotated[Path | None, typer.Option(help="Write each input's outcome here.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the ids as JSON.")] = False,
    max_new_bugs: Annotated[
        int | None, typer.Option(min=0, help="Exit with 3 if there are more new bugs than this.")
    ] = None,
    junit: JUnit = None,
    **options: Any,
) -> None:
    """Retest a run's labeled inputs with a new model version."""
    if last == (model is not None):
        raise InputError("Give either a MODEL to retest, or --last for the last retest.")
    if junit is not None and max_new_bugs is None:
        raise InputError("--junit needs a verdict to write. Add --max-new-bugs, such as 0.")
    _check_writable(junit)
    found = workspace.run(run)
    result = found.studies.version() if last else found.check_model(model, **_given(options))
    if result is None:
        raise InputError(f"The run {found.name!r} has no retest yet. Give a MODEL.")
    print_notes(result.notes)
    if out is not None:
        result.sheet.save(out)
    outcomes = {name: getattr(result, name) for name in ("fixed", "remaining", "new", "unknown")}
    if as_json:
        print(json.dumps(outcomes | {"uncovered": result.uncovered}))
    else:
        print_table(["Bugs", "Inputs"], ([name, len(ids)] for name, ids in outcomes.items()))
    if result.unknown:
        print_message(result.unknown_text)
    print_message(f"{result.caveat} For a verdict, use certpri compare.")
    if max_new_bugs is not None:
        outcome = "met" if len(result.new) <= max_new_bugs else "missed"
        summary = f"{outcome.capitalize()}: new bugs {len(result.new):,}, allowed {max_new_bugs:,}."
        print_message(summary)
        caveats = filter(None, [result.unknown_text, result.outdated_text, result.caveat])
        message = "\n".join([" ".join([summary, *caveats]), *result.new[:_MAX_IDS]])
        _conclude(found.name, junit, (outcome, f"new bugs at most {max_new_bugs}", message))


def gate(
    workspace: "Workspace",
    run: RunName,
    min_accuracy: Annotated[
        float | None, typer.Option(help="The accuracy to reach, such as 0.9.")
    ] = None,
    junit: JUnit = None,
    min_precision: Annotated[
        float | None, typer.Option(help="The precision that the positive class must reach.")
    ] = None,
    min_recall: Annotated[float | None, typer.Option(help="Likewise, its recall.")] = None,
    positive: Annotated[
        str | None, typer.Option(help="That class's name or index. The run's own if not set.")
    ] = None,
) -> None:
    """Test a run against bars. Exits with 0 if all are met, 3 if one is missed, 4 if too early."""
    _check_writable(junit)
    found = workspace.run(run)
    result = found.gate(
        min_accuracy, min_precision=min_precision, min_recall=min_recall, positive=positive
    )
    print(result.message)
    bars = {"accuracy": min_accuracy, "precision": min_precision, "recall": min_recall}
    cases = ((e.outcome, f"{name} at least {bars[name]:g}", e.message) for name, e in result.bars)
    _conclude(found.name, junit, *cases)


def _given(options: dict[str, Any]) -> dict[str, Any]:
    """Leave out the unset options for which the run's own are used."""
    unset = (k for k in _INHERITED if options[k] == default_of(FIELDS[k]))
    return {k: options[k] for k in options.keys() - {*unset}}


def _check_writable(*paths: Path | None) -> None:
    from certpri_core.labeling.export_files import check_writable

    for path in filter(None, paths):
        check_writable(path)


def _conclude(run: str, junit: Path | None, *cases: Case) -> NoReturn:
    """Exit with the status of a missed case, or else of an undecided one."""
    if junit is not None:
        with atomic_write(junit) as file:
            file.write(_junit_xml(run, cases).encode())
    raise typer.Exit(min(filter(None, (_EXIT_STATUS[case[0]] for case in cases)), default=0))


def _junit_xml(run: str, cases: Sequence[Case]) -> str:
    outcomes = [case[0] for case in cases]
    counts = {"tests": len(cases), "errors": 0, "failures": outcomes.count("missed")}
    counts["skipped"] = outcomes.count("undecided")
    root = ElementTree.Element("testsuites")
    suite = ElementTree.SubElement(
        root, "testsuite", {k: str(n) for k, n in counts.items()}, name="certpri"
    )
    for outcome, case, message in cases:
        test = ElementTree.SubElement(suite, "testcase", classname=run, name=case, time="0")
        if outcome in _ELEMENT:
            summary = message.partition("\n")[0]
            ElementTree.SubElement(test, _ELEMENT[outcome], message=summary).text = message
        else:
            ElementTree.SubElement(test, "system-out").text = message
    text = xml_safe(ElementTree.tostring(root, "unicode"))
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{text}\n'
