"""`check` and `gate`, which give CI systems a verdict: an exit status, and a JUnit XML file."""

import json
import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NoReturn
from xml.etree import ElementTree

import typer

from certpri_core.cli.flags import RunName, with_settings
from certpri_core.cli.terminal import print_message, print_notes, print_table
from certpri_core.errors import InputError
from certpri_core.options.data_options import DataOptions
from certpri_core.options.model_options import ModelOptions
from certpri_core.utils.atomic_files import atomic_write

if TYPE_CHECKING:
    from certpri_core.workspace import Workspace

JUnit = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Also write the verdict as JUnit XML.")
]
_MAX_IDS = 1000  # in a JUnit file; --out has them all
_EXIT_STATUS = {"met": 0, "missed": 3, "undecided": 4}
_ELEMENT = {"missed": "failure", "undecided": "skipped"}
_NOT_IN_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


@with_settings(ModelOptions, DataOptions, only=[*ModelOptions.__dataclass_fields__, "columns"])
def retest(
    workspace: "Workspace",
    run: RunName,
    model: Annotated[
        Path | None,
        typer.Argument(metavar="MODEL", help="The new version, or its logged predictions."),
    ] = None,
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
    for name in ("model_code", "sparse"):
        if not options[name]:
            del options[name]  # so that the run's own is used
    found = workspace.run(run)
    result = found.studies.version() if last else found.check_model(model, **options)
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
    if max_new_bugs is not None:
        outcome = "met" if len(result.new) <= max_new_bugs else "missed"
        summary = f"{outcome.capitalize()}: new bugs {len(result.new):,}, allowed {max_new_bugs:,}."
        print_message(summary)
        caveats = filter(None, [result.unknown_text, result.outdated_text])
        message = "\n".join([" ".join([summary, *caveats]), *result.new[:_MAX_IDS]])
        _conclude(outcome, found.name, f"new bugs at most {max_new_bugs}", message, junit)


def gate(
    workspace: "Workspace",
    run: RunName,
    min_accuracy: Annotated[float, typer.Option(help="The accuracy to reach, such as 0.9.")],
    junit: JUnit = None,
) -> None:
    """Test a run's accuracy. Exits with 0 if met, 3 if missed, and 4 if it is too early to tell."""
    _check_writable(junit)
    found = workspace.run(run)
    result = found.gate(min_accuracy)
    print(result.message)
    case = f"accuracy at least {min_accuracy:g}"
    _conclude(result.outcome, found.name, case, result.message, junit)


def _check_writable(path: Path | None) -> None:
    from certpri_core.labeling.export_files import check_writable

    if path is not None:
        check_writable(path)


def _conclude(outcome: str, run: str, case: str, message: str, junit: Path | None) -> NoReturn:
    if junit is not None:
        with atomic_write(junit) as file:
            file.write(_junit_xml(outcome, run, case, message).encode())
    raise typer.Exit(_EXIT_STATUS[outcome])


def _junit_xml(outcome: str, run: str, case: str, message: str) -> str:
    failures, skipped = str(int(outcome == "missed")), str(int(outcome == "undecided"))
    counts = {"tests": "1", "errors": "0", "failures": failures, "skipped": skipped}
    root = ElementTree.Element("testsuites")
    suite = ElementTree.SubElement(root, "testsuite", counts, name="certpri")
    test = ElementTree.SubElement(suite, "testcase", classname=run, name=case, time="0")
    if outcome in _ELEMENT:
        summary = message.partition("\n")[0]
        ElementTree.SubElement(test, _ELEMENT[outcome], message=summary).text = message
    else:
        ElementTree.SubElement(test, "system-out").text = message
    text = _NOT_IN_XML.sub("\ufffd", ElementTree.tostring(root, "unicode"))
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{text}\n'
