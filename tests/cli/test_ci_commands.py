import json
from xml.etree import ElementTree

import pytest
import torch

from tests.support import certpri, export_model, label_in_order, ladder_run, linear
from tests.versions import answer, log_of

NAME = '<b> & "猫"'


def case_in(path):
    [suite] = ElementTree.parse(path).getroot()
    [case] = suite
    assert (suite.get("tests"), case.get("classname")) == ("1", NAME)
    for count, element in (("failures", "failure"), ("skipped", "skipped")):
        assert int(suite.get(count)) == len(case.findall(element))
    return case[0]


@pytest.fixture
def command(workspace):
    def run(name, *more):
        return certpri(name, NAME, *more, "--workspace", workspace.folder)

    return run


def test_a_gate_exits_by_its_verdict(workspace, command, tmp_path, capsys):
    run, junit = ladder_run(workspace, 10, name=NAME), tmp_path / "gate.xml"
    label_in_order(run, [1, 1, 0, 0, 0, 0])
    for bar, status, element in ((0.4, 0, "system-out"), (0.9, 3, "failure"), (0.8, 4, "skipped")):
        assert command("gate", "--min-accuracy", bar, "--junit", junit) == status
        assert case_in(junit).tag == element
        assert case_in(junit).text == capsys.readouterr().out.strip()
    assert "set its goal" in case_in(junit).text

    junit.unlink()
    for bad in ("90", "nan", "-1"):
        assert command("gate", f"--min-accuracy={bad}", "--junit", junit) == 2
        assert "such as 0.9" in capsys.readouterr().err
    assert command("gate", "--min-accuracy", 0.4, "--junit", tmp_path / "no" / "gate.xml") == 2
    assert not junit.exists()


def test_a_comparison_exits_by_its_verdict_or_its_margin(workspace, command, tmp_path, capsys):
    run, junit = workspace.create_run(log_of(200, range(10)), name=NAME), tmp_path / "out.xml"
    for name, wrong in {"worse": range(12), "better": range(8)}.items():
        log_of(200, wrong).to_csv(tmp_path / f"{name}.csv", index=False)
    assert command("compare", tmp_path / "worse.csv", "--name", "v2", "--junit", junit) == 4
    assert (case_in(junit).tag, case_in(junit).text) == ("skipped", capsys.readouterr().out.strip())
    assert command("compare", "--not-worse-than", 0.01) == 0  # two inputs can cost no more
    assert command("compare") == 4
    assert run.comparison().margin == 0.01
    assert [item.index for item in sorted(answer(run, 2), key=lambda item: item.id)] == [10, 11]
    assert command("compare", "--not-worse-than", 0.005, "--junit", junit) == 3
    assert case_in(junit).tag == "failure"

    assert command("compare", tmp_path / "better.csv") == 4
    answer(run, 2)
    capsys.readouterr()
    assert command("compare", "--json") == 3
    figures = [json.loads(line) for line in capsys.readouterr().out.splitlines()]
    assert [(each["name"], each["difference"][1]) for each in figures] == [
        ("v2", -0.01),
        ("better.csv", 0.01),
    ]
    assert command("compare", "--out", tmp_path / "changes.csv") == 2  # of which version?
    assert command("compare", "--name", "v2", "--remove") == 0
    assert command("compare") == 0
    assert command("compare", "--not-worse-than", 5) == 2


def test_a_retest_fails_on_too_many_new_bugs(workspace, command, tmp_path, capsys):
    run, junit = ladder_run(workspace, name=NAME), tmp_path / "check.xml"
    label_in_order(run, [1, 0, 0])
    run.mark_wrong("3", labeler="one")
    always_1 = linear([[0, 0, 0], [1.0, 0, 0], [0, 0, 0]])
    model = export_model(always_1, torch.ones(2, 3), tmp_path / "v2.pt2")
    assert command("check", model, "--max-new-bugs", 1, "--junit", junit, "--json") == 3
    outcomes = {"fixed": ["0"], "remaining": [], "new": ["1", "2"], "unknown": ["3"]}
    assert json.loads(capsys.readouterr().out) == outcomes | {"uncovered": []}
    summary, *ids = case_in(junit).text.splitlines()
    assert summary.startswith("Missed: new bugs 2, allowed 1. Unknown: 1 bug") and ids == ["1", "2"]
    assert command("check", model, "--max-new-bugs", 2, "--junit", junit) == 0
    assert case_in(junit).tag == "system-out"
    assert command("check", model, "--junit", junit) == 2
    assert run.check_model(linear(torch.eye(3).tolist())).remaining == ["0", "3"]


def test_a_retest_says_when_later_labels_outdate_it(workspace, command, tmp_path, capsys):
    run, junit = ladder_run(workspace, name=NAME), tmp_path / "check.xml"
    label_in_order(run, [1, 0])
    assert [command("check"), command("check", "--last")] == [2, 2]
    assert "no retest yet" in capsys.readouterr().err
    assert run.check_model(linear([[0, 0, 0], [1.0, 0, 0], [0, 0, 0]])).uncovered == []
    label_in_order(run, [1, 0, 0])
    assert command("check", "--last", "--json", "--max-new-bugs", 1, "--junit", junit) == 0
    printed = capsys.readouterr()
    assert json.loads(printed.out)["uncovered"] == ["2", "3", "4"]
    for text in (printed.err, case_in(junit).text):
        assert "does not cover the 3 inputs labeled since" in text

    run.studies.check_version_again()
    again = run.studies.version()
    assert (again.fixed, again.new, again.uncovered) == (["0", "2"], ["1", "3", "4"], [])
    assert again.notes == []
