import io
import json
import zipfile
from xml.etree import ElementTree

import numpy as np
import openpyxl
import pandas as pd
import pytest
import soundfile
from PIL import Image

from certpri_core import InputError
from certpri_core.labeling.batches import label_studio
from tests.support import AWKWARD, ladder_run, read_csv
from tests.versions import CLASSES, answer, log_of

N = 600
WRONG = range(0, N, 9)


def read(path):
    return pd.read_csv(path, dtype=str, keep_default_na=False)


def filled(rows):
    return rows.assign(label=[CLASSES[int(name[1:]) % 3] for name in rows.id])


@pytest.fixture
def path(tmp_path):
    return tmp_path / "batch.csv"


def test_checks_that_come_back_shuffled_in_part_and_twice_count_as_at_the_desk(
    either_workspace, path
):
    desk, run = (either_workspace.create_run(log_of(N, WRONG), goal="both") for _ in range(2))
    held = desk.desk("ana").sync([], 100)["held"]  # as a desk that looks far ahead
    for index in held:
        desk.label(f"r{index}", index % 3, labeler="ana")

    batch = run.export_batch(path, size=100, labeler="vendor")
    rows = read(path)
    assert (list(rows), set(rows.label)) == (["id", "label", "predicted", "batch"], {""})
    assert sorted(rows.id) == sorted(f"r{index}" for index in held) != list(rows.id)
    assert list(rows.id) != [f"r{index}" for index in held]

    part = pd.concat([filled(rows)[:60], rows[60:]]).sample(frac=1, random_state=0)
    summary = run.imports.add(part.reset_index(drop=True))
    assert (summary.added, summary.skipped) == (60, {"have no label": 40})
    assert "40 stay held" in summary.sentences()[-1]
    assert run.answers().quality.open_checks == 0
    assert [(each.id, each.held, each.state) for each in run.batches.all()] == [
        (batch.id, 40, "open")
    ]
    assert [run.import_labels(filled(rows)[::-1]) for _ in range(2)] == [40, 0]
    assert run.batches.all()[0].state == "returned"
    assert run.estimate() == desk.estimate()
    assert [row.labeler for row in run.report().pace()] == ["vendor"]


def test_hard_inputs_that_are_left_empty_do_not_flatter_the_model(workspace, path):
    run = workspace.create_run(log_of(N, range(0, N, 3)), goal="accuracy")
    run.export_batch(path, size=300)
    rows = filled(read(path))
    run.import_labels(rows.assign(label=rows.label.where(rows.label == rows.predicted, "")))
    assert run.progress().bugs == 0
    assert run.estimate().accuracy[0] < 0.72


def test_an_open_batch_holds_its_inputs_and_does_not_spoil_the_desks_estimate(workspace, path):
    run = workspace.create_run(log_of(N, WRONG), goal="accuracy", lease_seconds=1e-3)
    run.export_batch(path, size=30, labeler="ana")
    sent = set(read(path).id)
    run.export_batch(path, size=20)
    assert not sent & set(read(path).id)
    sent |= set(read(path).id)
    served = answer(run, 150)
    assert run.answers().quality.open_checks == 0
    assert not sent & {item.id for item in served + answer(run, N)}
    assert [run.batches.withdraw(each.id) for each in run.batches.all()] == [20, 30]
    assert {item.id for item in answer(run, N)} == sent
    with pytest.raises(InputError, match="No input is left"):
        run.export_batch(path)


def test_an_untouched_batch_leaves_no_trace_and_late_labels_still_count(workspace, path):
    run = workspace.create_run(log_of(N), goal="both")
    run.batches.withdraw(run.export_batch(path, size=50).id)
    ledger = run.report().ledger
    assert (ledger.served, ledger.draws) == (0, {})
    assert run.import_labels(filled(read(path))) == 50
    assert [row.labeler for row in run.report().pace()] == ["vendor"]


def test_undoing_an_import_gives_its_inputs_back_to_the_batch(workspace, path):
    run = workspace.create_run(log_of(N), goal="accuracy")
    run.export_batch(path, size=40)
    run.import_labels(filled(read(path)), labeler="someone else")
    run.imports.undo()
    assert run.batches.all()[0].held == 40
    assert (run.import_labels(filled(read(path))), run.estimate().picks) == (40, 40)


def test_a_batch_settles_a_comparison_and_shows_no_version(workspace, path):
    run = workspace.create_run(log_of(N, WRONG))
    run.compare(log_of(N), name="v2")
    assert run.export_batch(path, size=25).blind
    assert list(read(path)) == ["id", "label", "batch"]
    run.import_labels(filled(read(path)))
    assert run.comparison().verdict == "better"


def test_second_labels_go_to_another_labeler_and_a_file_that_fits_both_asks(workspace, path):
    run = workspace.create_run(log_of(6), second_share=1)
    run.export_batch(path, labeler="first")
    rows = filled(read(path))
    run.import_labels(rows)
    with pytest.raises(InputError, match="No input is left for 'first'"):
        run.export_batch(path, labeler="first")
    assert run.export_batch(path, labeler="second").blind
    with pytest.raises(InputError, match="'first', 'second'"):
        run.import_labels(rows[["id", "label"]])
    assert [run.import_labels(each) for each in (rows, filled(read(path)))] == [0, 6]
    assert run.report().agreement() == (1, 6)


@pytest.fixture
def photos(workspace, tmp_path):
    names = [f"{CLASSES[at % 3]}/{at}.{'tif' if at == 4 else 'png'}" for at in range(6)]
    for at, name in enumerate(names):
        (tmp_path / "photos" / name).parent.mkdir(parents=True, exist_ok=True)
        Image.new("L", (5, 5), at).save(tmp_path / "photos" / name)
    return workspace.create_run(log_of(6, [1], names), tmp_path / "photos", blind=True)


def test_pictures_come_along_and_nothing_gives_the_answer_away(photos, path, tmp_path):
    photos.export_batch(path)
    rows = read(path)
    assert list(rows) == ["id", "label", "file"]
    assert not any(word in path.read_text("utf-8") for word in [*CLASSES, ".tif"])
    rows.label = [CLASSES[Image.open(tmp_path / name).getpixel((0, 0)) % 3] for name in rows.file]
    slip = rows.copy()
    slip.loc[0, "id"] = slip.id[0].replace("-0001-", "-0002-")
    with pytest.raises(InputError, match="does not name exactly one input"):
        photos.import_labels(slip)
    rows.to_csv(path, index=False)
    with pytest.raises(InputError, match="6 labels that this run lacks"):
        photos.export_batch(path)
    photos.import_labels(path)
    assert [entry.id for entry in photos.report().bugs()] == ["dog/1.png"]


@pytest.mark.parametrize("only_ids", [False, True])
def test_a_batch_of_another_run_is_refused_even_if_its_rows_would_fit(workspace, path, only_ids):
    ladder_run(workspace).export_batch(path, without_inputs=only_ids)
    with pytest.raises(InputError, match="batch of another run"):
        ladder_run(workspace, name="other").import_labels(read(path).assign(label="1"))


def test_recordings_signals_and_graphs_can_be_labeled_from_a_zip(workspace, tmp_path):
    waves = np.linspace(-0.5, 0.5, 6 * 800, dtype=np.float32).reshape(6, -1)
    np.savez(tmp_path / "graph.npz", x=np.eye(6), edge_index=[[0, 1], [1, 0]])
    for form, data in {"speech": waves, "signal": waves, "graph": tmp_path / "graph.npz"}.items():
        run = workspace.create_run(log_of(6).drop(columns="id"), data, form=form)
        run.export_batch(tmp_path / f"{form}.zip")
        with zipfile.ZipFile(tmp_path / f"{form}.zip") as packed:
            rows = read(io.BytesIO(packed.read(f"{form}.csv")))
            first = io.BytesIO(packed.read(rows.file[0])) if form != "graph" else None
        if form == "speech":
            assert len(soundfile.read(first)[0]) == 800
        assert form != "signal" or Image.open(first).width == 800
        assert form != "graph" or "feature 5 (1)" in set(rows.features)
        assert run.import_labels(rows.assign(label="fox")) == 6


@pytest.mark.parametrize("ending", ["csv", "xlsx"])
def test_a_tables_own_columns_take_no_role(workspace, tmp_path, ending):
    table = pd.DataFrame(
        {
            "id": log_of(6).id,
            "annotator": list("uvwxyz"),
            "worker": "w",
            "Predicted": "fox",
            "t": -np.arange(6) / 4,
        }
    )
    run, path = workspace.create_run(log_of(6), table), tmp_path / f"batch.{ending}"
    run.export_batch(path)
    rows = read(path) if ending == "csv" else pd.read_excel(path, dtype=str)
    rows["label"] = [CLASSES[round(-4 * float(cell)) % 3] for cell in rows.t]
    summary = run.imports.add(rows)
    assert (summary.added, run.progress().bugs, len(summary.notes)) == (6, 0, 1)
    assert [row.labeler for row in run.report().pace()] == ["vendor"]


def test_a_workbook_has_a_drop_down_and_keeps_text_as_text(workspace, tmp_path):
    data = pd.DataFrame({"text": [*AWKWARD[:-1], "a \x07 bell"]})
    run = workspace.create_run(np.eye(6) * 0.88 + 0.02, data, classes=AWKWARD)
    run.export_batch(path := tmp_path / "batch.xlsx")
    book = openpyxl.load_workbook(path)
    [rule] = book["Batch"].data_validations.dataValidation
    assert (rule.type, rule.formula1, "B7" in rule.sqref) == ("list", "Classes!$A$1:$A$6", True)
    assert [cell.value for cell in book["Classes"]["A"]] == AWKWARD
    assert "f" not in {cell.data_type for sheet in book for row in sheet for cell in row}
    for _, label, predicted, _ in book["Batch"].iter_rows(min_row=2):
        label.value, label.data_type = predicted.value, "s"
    book.save(path)
    with pytest.warns(UserWarning, match="In 1 row"):  # the bell, which a workbook cannot hold
        assert (run.import_labels(path), run.progress().bugs) == (6, 0)


def test_columns_that_were_sorted_apart_from_the_ids_are_not_imported(workspace, path):
    data = pd.DataFrame({"id": log_of(9).id, "text": [f"the text {at}" for at in range(9)]})
    run = workspace.create_run(log_of(9), data)
    run.export_batch(path)
    rows = read(path).assign(label=CLASSES * 3)
    with pytest.raises(InputError, match="2 ways"):
        run.import_labels(rows.assign(id=np.roll(rows.id, 1)))


def test_an_empty_cell_is_no_empty_set_and_numbers_are_the_batchs_own(workspace, path):
    run = workspace.create_run(np.full((3, 3), 0.7), task="multilabel")
    run.export_batch(path)
    assert set(read(path).predicted) == {"0|1|2"}
    assert (
        run.import_labels(
            read(path).sort_values("id").set_axis([2, 0, 1]).assign(label=["1|2", "", "[]"])
        )
        == 2
    )
    assert [e.state.value for e in run.report().entries(range(3))] == [[1, 2], None, []]


def test_values_go_out_and_come_back(workspace, path):
    run = workspace.create_run(np.array([[-1.5, 2.25], [3.5, -4.0]]), task="regression")
    run.export_batch(path)
    rows = pd.DataFrame(read_csv(path))
    assert run.import_labels(rows.assign(label=rows.predicted)) == 2
    assert run.progress().bugs == 0


def test_label_studios_tasks_fit_their_configuration(workspace, tmp_path):
    run = workspace.create_run(log_of(3), classes=CLASSES, guidelines="Pay $5 <b>")
    run.export_batch(tmp_path / "tasks.json")
    tasks = json.loads((tmp_path / "tasks.json").read_text("utf-8"))
    header, shown, choices = ElementTree.parse(tmp_path / "tasks-config.xml").getroot()
    assert (header.get("value"), [c.get("value") for c in choices]) == ("Pay ＄5 <b>", CLASSES)
    for task in tasks:
        [result] = task["predictions"][0]["result"]
        assert shown.get("value")[1:] in task["data"]
        assert (result["from_name"], result["to_name"]) == (choices.get("name"), shown.get("name"))
        assert result["value"] == {"choices": [CLASSES[int(task["data"]["id"][1:])]]}
    with pytest.raises(InputError, match="label"):  # predictions are no labels
        run.import_labels(tmp_path / "tasks.json")


def test_tasks_beyond_one_upload_go_on_in_further_files(photos, tmp_path, monkeypatch):
    monkeypatch.setattr(label_studio, "_UPLOAD_BYTES", 800)
    photos.export_batch(tmp_path / "tasks.json")
    parts = [json.loads(each.read_text("utf-8")) for each in tmp_path.glob("tasks*.json")]
    assert len(parts) > 1
    assert len({task["data"]["id"] for part in parts for task in part}) == 6


def test_a_batch_that_cannot_be_written_holds_nothing(workspace, tmp_path, photos):
    (tmp_path / "batch-files").touch()
    for name, options, problem in (
        ("batch.csv", {}, "cannot be written"),
        ("batch.csv", {"size": 0}, "whole number"),
        ("batch.csv", {"format": "xlsx"}, r"Use \.xlsx"),
        ("no/batch.csv", {}, "folder does not exist"),
    ):
        with pytest.raises(InputError, match=problem):
            photos.export_batch(tmp_path / name, **options)
    assert not (tmp_path / "batch.csv").exists()
    assert (photos.report().ledger.served, photos.report().in_hand()) == (0, (0, 0))
