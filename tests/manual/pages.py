"""Reading the manual's pages, and running the examples on them.

A `console` block holds commands after `$ `, each followed by its output. A `python` block is
followed by a `text` block of what it prints. An `sh` block needs a server or the reader's files.
An output that starts with `...` shows only its end.
"""

import contextlib
import io
import re
import shlex
import subprocess
from dataclasses import dataclass
from pathlib import Path

from tests.support import certpri

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
_BLOCK = re.compile(
    r"(?P<varies>vary\. -->\n)?```(?:console\n(?P<console>.*?)```"
    r"|python\n(?P<code>[^`]*)```\n\n```text\n(?P<printed>.*?)```)",
    re.DOTALL,
)


@dataclass
class Example:
    source: str
    output: str
    is_python: bool = False
    varies: bool = False  # its numbers are times


def examples_on(page):
    for block in _BLOCK.finditer(page.read_text("utf-8")):
        if block["code"]:
            yield Example(block["code"], block["printed"], is_python=True)
            continue
        for entry in re.split(r"^\$ ", block["console"], flags=re.MULTILINE)[1:]:
            command, _, output = entry.partition("\n")
            yield Example(command, output, varies=bool(block["varies"]))


def output_of(example):
    """Run an example in the current folder, and return what a terminal would show."""
    if not example.is_python and not example.source.startswith("certpri "):
        done = subprocess.run(example.source, shell=True, capture_output=True, check=True)
        return done.stdout.decode("utf-8-sig").replace("\r\n", "\n")
    shown = io.StringIO()
    with contextlib.redirect_stdout(shown), contextlib.redirect_stderr(shown):
        if example.is_python:
            exec(example.source, {})
        else:
            certpri(*shlex.split(example.source)[1:])
    return re.sub(r".*━.*\n", "", shown.getvalue())  # the manual leaves progress bars out
