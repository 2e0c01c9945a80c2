import json

from tests.analysis.slices.helpers import answer, cameras, logged_run, overlapping_run, truth_with
from tests.support import certpri


def test_the_later_of_two_overlapping_slices_says_so_everywhere(workspace, tmp_path, capsys):
    run, masks, bugs = overlapping_run(workspace, name="two")
    first, second = run.slices()[:2]
    both = masks[first.name] & masks[second.name]
    shared = {"place": 1, "name": first.name, "inputs": both.sum(), "bugs": (both & bugs).sum()}
    assert "Overlaps" not in first.summary
    assert f"slice 1, which holds {both.sum()} of these {second.size} inputs" in second.summary

    command = ["slices", "two", "--workspace", workspace.folder]
    assert certpri(*command, "--json") == 0
    listed = json.loads(capsys.readouterr().out)
    assert [each["overlaps"] for each in listed[:2]] == [[], [shared]]
    assert certpri(*command) == 0
    assert f"Slice 2: {second.overlap_text}" in capsys.readouterr().err
    run.export_report(tmp_path / "report.html")
    assert second.overlap_text in (tmp_path / "report.html").read_text("utf-8")


def test_slices_that_share_no_inputs_are_not_marked(workspace):
    run, frame = logged_run(workspace), cameras()
    run.add_metadata(frame)
    answer(run, truth_with(frame.camera.isin(["C", "F"]).to_numpy()), len(frame))
    found = run.slices()[:2]
    assert {each.name for each in found} == {"camera is C", "camera is F"}
    assert [each.overlaps for each in found] == [(), ()]
