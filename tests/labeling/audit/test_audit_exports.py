import gzip
import json
import warnings
import zipfile
from dataclasses import astuple

import numpy as np
import openpyxl
import pandas as pd
import pytest
from PIL import Image
from sklearn.linear_model import LogisticRegression

from certpri_core.errors import CertPriWarning, InputError, warnings_in
from tests.labeling.audit.pets import GIVEN, NAMES, TRUTH, lines, swapped
from tests.support import certpri, linear, read_csv


def record_lines(*labels):
    return "".join(
        f'{{"id": "a{at}", "meta": {{"é": 1}}, "label": {x}}}\n' for at, x in enumerate(labels)
    )


def listed(*labels):
    return json.dumps([{"id": f"a{at}", "label": x} for at, x in enumerate(labels)], indent=2)


NOTED = 'Étiquettes\r\n\r\nid;note;label\r\na0;"a;\r\n""b""";Cat\r\n\r\na1; é ;"{}"\r\na2;; {} \r\n'
NOTED += "a3;;Cat\r\na4;;DOG\r\na5;;fox"
SAVED = {  # as given, and once a1 is a fox and a2 a dog
    "names.csv": [
        lines("id,label", *each)
        for each in (
            ["cat", "dog", "fox", "cat", "dog", "fox"],
            ["cat", "fox", "dog", "cat", "dog", "fox"],
        )
    ],
    "indices.tsv": [lines("id\tlabel", *each, gap="\t") for each in ("012012", "021012")],
    "from-1.csv": [lines("id,label", *each) for each in ("123123", "132123")],
    "unseen-class.csv": [
        lines("id,label", *each)
        for each in (
            ["cat", "dog", "cat", "cat", "dog", "cat"],
            ["cat", "fox", "dog", "cat", "dog", "cat"],
        )
    ],
    "no-header.csv": [
        lines("", *each)[1:]
        for each in (
            ["cat", "dog", "fox", "cat", "dog", "fox"],
            ["cat", "fox", "dog", "cat", "dog", "fox"],
        )
    ],
    "one-hot.csv": [
        lines("id,fox,cat,dog", "0,1,0", *each, "0,1,0", "0,0,1", "0,1,0")
        for each in (("0,0,1", "0,1,0"), ("1,0,0", "0,0,1"))
    ],
    "windows.csv": [
        NOTED.format(*each).encode("cp1252") for each in (("DOG", "fox"), ("fox", "DOG"))
    ],
    "marked.csv": [
        NOTED.format(*each).encode("utf-8-sig") for each in (("DOG", "fox"), ("fox", "DOG"))
    ],
    "wide.csv": [NOTED.format(*each).encode("utf-16") for each in (("DOG", "fox"), ("fox", "DOG"))],
    "twins.csv": [
        lines("id,label,source,label_text", *(f"{at},zoo,{NAMES[at]}" for at in each))
        for each in (TRUTH, [0, 2, 1, 0, 1, 2])
    ],
    "lines.jsonl": [record_lines(*each) for each in ("012012", "021012")],
    "list.json": [
        listed(*each)
        for each in (
            ["cat", "dog", "fox", "cat", "dog", "fox"],
            ["cat", "fox", "dog", "cat", "dog", "fox"],
        )
    ],
}


@pytest.mark.parametrize("name", SAVED)
def test_the_corrected_file_differs_in_its_corrections_alone(workspace, log, tmp_path, name):
    given, expected = (x if isinstance(x, bytes) else x.encode() for x in SAVED[name])
    (path := tmp_path / name).write_bytes(given)
    run = swapped(workspace, path, log, encoding="cp1252")
    written = run.export_corrected(tmp_path / "corrected")
    assert (written.suffix, written.read_bytes()) == (path.suffix, expected)


def test_workbooks_parquet_and_arrays_come_back_as_they_came(workspace, log, tmp_path):
    def corrected(name):
        return swapped(workspace, tmp_path / name, log).export_corrected(tmp_path / f"new-{name}")

    book = openpyxl.Workbook()
    book.active.append(["About this set"])
    sheet = book.create_sheet("labels")
    for row in (
        ["Batch 7"],
        [],
        [None, "id", "label"],
        *([None, f"a{i}", x] for i, x in enumerate(TRUTH)),
    ):
        sheet.append(row)
    book.save(tmp_path / "l.xlsx")
    book = openpyxl.load_workbook(corrected("l.xlsx"))
    assert book.sheetnames == ["Sheet", "labels"]
    assert [cell.value for cell in book["labels"]["C"]] == [None, None, "label", 0, 2, 1, 0, 1, 2]

    frame = pd.DataFrame({"id": [f"a{at}" for at in range(6)], "size": np.float32(range(6))})
    frame["label"] = pd.Categorical.from_codes(TRUTH, NAMES)
    frame.to_parquet(tmp_path / "l.parquet")
    (tmp_path / "l.csv.gz").write_bytes(gzip.compress(SAVED["names.csv"][0].encode()))
    frame["label"] = pd.Categorical.from_codes([0, 2, 1, 0, 1, 2], NAMES)
    pd.testing.assert_frame_equal(
        pd.read_parquet(corrected("l.parquet")), frame, check_categorical=False
    )
    assert corrected("l.csv.gz").read_text() == SAVED["names.csv"][1]

    for at, form in enumerate((np.arange(3, dtype=np.int8), np.eye(3), np.array(NAMES))):
        np.save(tmp_path / f"{at}.npy", form[TRUTH])
        np.testing.assert_array_equal(
            np.load(corrected(f"{at}.npy")), form[[0, 2, 1, 0, 1, 2]], strict=True
        )
    np.savez(tmp_path / "l.npz", y=TRUTH, weights=np.arange(6))
    saved = np.load(corrected("l.npz"))
    assert (saved["y"].tolist(), saved["weights"].tolist()) == ([0, 2, 1, 0, 1, 2], [*range(6)])


def test_a_layout_that_cannot_take_corrections_gives_a_plain_table(workspace, log, tmp_path):
    frame = pd.DataFrame({"id": [f"a{at}" for at in range(6)], "label": np.array(NAMES)[TRUTH]})
    frame.to_json(tmp_path / "labels.json", orient="split")
    run = swapped(workspace, tmp_path / "labels.json", log)
    with pytest.warns(CertPriWarning, match="do not fit into labels.json"):
        written = run.export_corrected(tmp_path / "new.json")
    assert [row["label"] for row in read_csv(written)] == list("021012")
    with pytest.raises(InputError, match="a plain table would replace"):
        run.export_corrected(tmp_path / "new.json")
    with warnings.catch_warnings(action="error"):
        assert run.export_corrected(tmp_path / "asked.csv").read_text() == written.read_text()


def test_data_that_holds_its_labels_is_audited_with_a_real_model(workspace, tmp_path):
    x = np.random.default_rng(0).normal(size=(60, 2)).round(2)
    frame = pd.DataFrame(x, columns=["a", "b"]).assign(label=np.where(x[:, 0] > 0, "yes", "no"))
    model = LogisticRegression().fit(frame[["a", "b"]], frame.label)
    frame.to_csv(tmp_path / "clean.csv", index=False, sep=";")
    frame.loc[worst := int(x[:, 0].argmax()), "label"] = "no"
    frame.to_csv(tmp_path / "set.csv", index=False, sep=";")
    run = workspace.create_audit(tmp_path / "set.csv", model)
    item = run.next_item("one")
    assert (item.index, item.predicted) == (worst, 0)
    assert item.confidence == pytest.approx(model.predict_proba(frame[["a", "b"]])[worst, 0], 1e-3)
    run.label(item.id, "yes", labeler="one")
    written = run.export_corrected(tmp_path / "new.csv")
    assert written.read_bytes() == (tmp_path / "clean.csv").read_bytes()


def test_a_picture_moves_to_its_right_class_folder(workspace, tmp_path):
    names = ["cat/1.png", "cat/2.png", "dog/3.png"]
    for at, name in enumerate(names):
        (path := tmp_path / "set" / name).parent.mkdir(parents=True, exist_ok=True)
        Image.new("L", (8, 8), 50 * at).save(path)
    scores = pd.DataFrame({"id": names, "cat": [0.9, 0.1, 0.2], "dog": [0.1, 0.9, 0.8]})
    run = workspace.create_audit(tmp_path / "set", scores)
    run.label(run.next_item("one").id, "dog", labeler="one")
    with zipfile.ZipFile(run.export_corrected(tmp_path / "new")) as archive:
        pictures = sorted(name for name in archive.namelist() if name.endswith(".png"))
    assert pictures == ["cat/1.png", "dog/2.png", "dog/3.png"]


def test_sets_and_values_are_audited_too(workspace, tmp_path, write):
    scores = pd.DataFrame([[0.9, 0.9, 0.1], [0.99, 0.1, 0.99], [0.1, 0.9, 0.2]], columns=NAMES)
    labels = write("sets.csv", "id,labels\n0,cat;dog\n1,cat\n2,dog\n")
    run = workspace.create_audit(labels, scores, task="multilabel")
    assert astuple(run.next_item("one"))[:3] == ("1", 1, [0])
    run.label("1", ["cat", "fox"], labeler="one")
    assert "\n1,cat;fox\n" in run.export_corrected(tmp_path / "a.csv").read_text()

    labels = write("lists.csv", "id,labels\n0,\"['cat', 'dog']\"\n1,['cat']\n2,['dog']\n")
    run = workspace.create_audit(labels, scores, task="multilabel")
    run.label("1", ["cat", "fox"], labeler="one")
    assert read_csv(run.export_corrected(tmp_path / "a.csv"))[1]["labels"] == "['cat', 'fox']"

    labels = write("values.csv", "id;label\n0;1,5\n1;20,25\n2;3\n")
    inputs = np.float32([[1.4], [2], [3.3]])
    run = workspace.create_audit(labels, linear([[1.0]]), inputs, task="regression")
    assert astuple(run.next_item("one"))[:3] == ("1", 1, 20.25)
    run.label("1", 2.025, labeler="one"), run.label("2", 3.1, labeler="one")
    assert (
        run.export_corrected(tmp_path / "b.csv").read_text() == "id;label\n0;1,5\n1;2,025\n2;3,1\n"
    )


@pytest.mark.parametrize(("yes", "no"), [("1", "0"), ("TRUE", "FALSE")])
def test_a_column_of_flags_stays_one(workspace, write, yes, no):
    scores = pd.DataFrame({"spam": [0.1, 0.9, 0.2], "ham": [0.9, 0.1, 0.8]})
    labels = write("mail.csv", f"id,is_spam\n0,{yes}\n1,{yes}\n2,{no}\n")
    run = workspace.create_audit(labels, scores)
    run.label("0", "ham", labeler="one")
    assert run.export_corrected(labels).read_text() == f"id,is_spam\n0,{no}\n1,{yes}\n2,{no}\n"


def test_a_record_of_earlier_labels_stays_as_it_is(workspace, log, write):
    rows = (f"{name},{name},{int(name == 'cat')}" for name in GIVEN)
    labels = write("labels.csv", lines("id,label,original_label,is_cat", *rows))
    with pytest.warns(CertPriWarning, match="still follow the old labels: 'original_label'"):
        written = swapped(workspace, labels, log).export_corrected(labels.with_name("new.csv.gz"))
    assert written.name == "new.csv" and "\na1,fox,dog,0\n" in written.read_text()


def test_the_smallest_change_of_a_value_is_written(workspace, write):
    labels = write("labels.csv", "id,label\n0,250000.01\n1,1700000000\n2,48.858370\n")
    run = workspace.create_audit(labels, np.array([2e5, 1.7e9, 48]), task="regression")
    for name, value in enumerate((250000.02, 1700000060, 48.85837)):
        run.label(str(name), value, labeler="one")
    assert run.progress().bugs == 2 and not warnings_in(run.facts.notes)
    expected = "id,label\n0,250000.02\n1,1700000060\n2,48.858370\n"
    assert run.export_corrected(labels).read_text() == expected


def test_an_input_without_a_row_leaves_the_file_in_its_form(workspace, log, write):
    labels = write(
        "labels.csv", given := lines("id,label,source", *[f"{x},zoo" for x in GIVEN[:5]])
    )
    with pytest.warns(CertPriWarning, match="no label for 1 input"):
        run = workspace.create_audit(labels, log)
    run.label("a5", "fox", labeler="one")
    with pytest.warns(CertPriWarning, match="no row for 1 reviewed input"):
        assert run.export_corrected(labels).read_text() == given


def test_a_missing_label_comes_first_and_is_filled_in(workspace, log, write):
    labels = write("labels.csv", lines("id,label", "cat", "dog", "", "cat", "dog", "cat"))
    with pytest.warns(CertPriWarning, match="no label for 1 input, such as 'a2'"):
        run = workspace.create_audit(labels, log)
    assert run.next_item("one").id == "a2"
    run.label("a2", "fox", labeler="one")
    assert "\na2,fox\n" in run.export_corrected(labels).read_text()


def test_its_files_are_rebuilt_and_its_reviews_serve_a_model(workspace, log, write):
    run = swapped(workspace, write("labels.csv", SAVED["names.csv"][0]), log)
    files, ranks = run.report().run.files, run.report().table["rank"].copy()
    for path in (files.result_path("cues"), files.table_path(), *files.checkpoints.iterdir()):
        path.write_bytes(b"")
    run = type(workspace)(workspace.folder).run(run.name)
    run.start(wait=True)
    assert not run.damage() and (run.report().table["rank"] == ranks).all()
    later = workspace.create_run(log, labels_from=run)
    assert (later.progress().labeled, later.progress().bugs) == (3, 2)


def test_the_commands(tmp_path, log, write, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    labels = write("labels.csv", SAVED["names.csv"][0])
    assert certpri("audit", labels, log, "--name", "check") == 0
    assert certpri("import", "check", write("r.csv", "id,label\na1,fox\na2,dog\n")) == 0
    for what in ("corrections", "corrected"):
        assert certpri("export", "check", "--what", what, "--out", f"{what}.csv") == 0
    assert [row["id"] for row in read_csv(tmp_path / "corrections.csv")] == ["a1", "a2"]
    assert (tmp_path / "corrected.csv").read_text() == SAVED["names.csv"][1]
    assert "Warning" not in capsys.readouterr().err
