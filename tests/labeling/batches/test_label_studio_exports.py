"""Label Studio's own exports of our batches, with simulated labels. See label_studio_trip.py."""

import json
import secrets
from xml.etree.ElementTree import canonicalize

import pytest

from tests.labeling.batches.label_studio_trip import CASES, EXPORTS, FORMATS, run_of


@pytest.mark.filterwarnings("ignore:Logged values carry no confidence")
@pytest.mark.parametrize("first", FORMATS.values())
@pytest.mark.parametrize("case", CASES)
def test_each_export_gives_the_labels_that_were_clicked(
    workspace, tmp_path, monkeypatch, case, first
):
    sent, run = (
        json.loads((EXPORTS / "batches.json").read_text("utf-8"))[case],
        run_of(workspace, case),
    )
    with monkeypatch.context() as patch:
        patch.setattr(secrets, "token_hex", lambda _: sent["id"])
        run.export_batch(tmp_path / "tasks.json")
    with run.report().queue.change() as change:
        change.rows.change_batch(sent["id"], members=sent["members"])
    written, accepted = tmp_path / "tasks-config.xml", EXPORTS / f"{case}.xml"
    assert canonicalize(from_file=written) == canonicalize(from_file=accepted)

    summary = run.imports.add(EXPORTS / f"{case}.{first}")
    assert (summary.added, summary.warnings("")) == (3, summary.notes[:1])
    entries = list(run.report().entries(range(4)))
    assert [each.state.value for each in entries] == [*CASES[case][3][:3], None]
    assert {each.state.labeler for each in entries} == {"vendor", None}
    assert run.batches.all()[0].held == 1
    assert [run.import_labels(EXPORTS / f"{case}.{other}") for other in FORMATS.values()] == [0] * 3
