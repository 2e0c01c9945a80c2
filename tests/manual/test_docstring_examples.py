"""The examples in the docstrings run, and print what they say."""

import doctest
from importlib import import_module
from pathlib import Path

import pandas as pd
import pytest

import certpri_core
from tests.support import label_in_order, ladder

ROOT = Path(certpri_core.__file__).parent
MODULES = [
    ".".join(path.relative_to(ROOT.parent).with_suffix("").parts)
    for path in sorted(ROOT.rglob("*.py"))
    if ">>> " in path.read_text("utf-8")
]
EXAMPLES = [
    example
    for name in MODULES
    for example in doctest.DocTestFinder().find(import_module(name))
    if example.examples
]


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda example: example.name)
def test_an_example_prints_what_it_says(example, workspace, tmp_path, monkeypatch):
    """Each one starts from 12 inputs that are all predicted as cat, of which 3 are labeled."""
    monkeypatch.chdir(tmp_path)
    model, inputs = ladder(12)
    run = workspace.create_run(model, inputs, name="nightly", classes=["cat", "dog", "fox"])
    label_in_order(run, ["dog", "cat", "fox"], "ana")
    example.globs |= {"workspace": workspace, "run": run, "model": model, "inputs": inputs}
    example.globs |= {"Path": Path, "pd": pd}
    assert doctest.DocTestRunner().run(example).failed == 0
