"""A verdict as CI systems read it: an exit status, and a JUnit XML file with one test case."""

import re
from pathlib import Path
from typing import Annotated, NoReturn
from xml.etree import ElementTree

import typer

JUnit = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Also write the verdict as JUnit XML.")
]
_STATUS = {"met": 0, "missed": 3, "undecided": 4}
_ELEMENT = {"missed": "failure", "undecided": "skipped"}
_NOT_IN_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def conclude(outcome: str, run: str, case: str, message: str, junit: Path | None) -> NoReturn:
    if junit is not None:
        from certpri_core.store.atomic_files import whole_file

        with whole_file(junit) as file:
            file.write(_document(outcome, run, case, message).encode())
    raise typer.Exit(_STATUS[outcome])


def _document(outcome: str, run: str, case: str, message: str) -> str:
    counts = {"tests": 1, "errors": 0, "failures": outcome == "missed"}
    counts["skipped"] = outcome == "undecided"
    root = ElementTree.Element("testsuites")
    suite = ElementTree.SubElement(
        root, "testsuite", {name: str(int(count)) for name, count in counts.items()}, name="certpri"
    )
    test = ElementTree.SubElement(suite, "testcase", classname=run, name=case, time="0")
    if outcome in _ELEMENT:
        summary = message.partition("\n")[0]
        ElementTree.SubElement(test, _ELEMENT[outcome], message=summary).text = message
    else:
        ElementTree.SubElement(test, "system-out").text = message
    text = _NOT_IN_XML.sub("\ufffd", ElementTree.tostring(root, "unicode"))
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{text}\n'
