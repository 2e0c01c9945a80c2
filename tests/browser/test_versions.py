import io
import zipfile

import pandas as pd
from playwright.sync_api import expect

from tests.browser.visitor import only
from tests.support import AWKWARD, read_csv, wait_until
from tests.versions import CLASSES, answer, log_of

N = 300
MODEL = "The new model, or its predictions"


def saved(frame, path):
    frame.to_csv(path, index=False)
    return path


def tab(visitor, name):
    only(visitor.page.get_by_role("tab", name=name, exact=True)).click()


def test_a_lead_adds_a_version_and_reads_its_verdict(served, visit, tmp_path):
    run = served.create_run(log_of(N, range(40)), name="compared")
    lead = visit("lead").open("versions", run)
    lead.upload(MODEL, saved(log_of(N, [0, 200]), tmp_path / "v2.csv"))
    lead.page.get_by_label("Its name", exact=True).fill(AWKWARD[0])
    lead.click("Compare")
    lead.see(f"cannot tell yet if '{AWKWARD[0]}' or 'compared'")

    labeler = visit("ana").open("label", run)
    assert labeler.shown() in [*range(1, 40), 200]
    expect(labeler.page.get_by_role("button", name="Agree")).to_have_count(0)
    labeler.page.close()
    run.desk("ana").release()
    run.label("r200", "fox", labeler="bo")
    answer(run, 39, "bo")
    lead.see("Better: ")
    tab(lead, "Broke")
    lead.see("only this run's model has right: 1")
    assert [row["id"] for row in read_csv(lead.download("broke.csv"))] == ["r200"]

    lead.click("Change")
    lead.click("Remove this version")
    lead.see("Add another version of the model")


def test_a_new_version_starts_from_the_settings_and_asks_about_training(served, visit, tmp_path):
    data = saved(pd.DataFrame({"id": log_of(N).id, "text": "Some words"}), tmp_path / "data.csv")
    policy = {"goal": "accuracy", "guidelines": "Look twice.", "seed": 7}
    old = served.create_run(log_of(N, range(0, N, 5)), data, name="pets v1", **policy)
    answer(old, 60)
    old.export_training_set(tmp_path / "training")

    lead = visit("lead").open("versions", old)
    lead.click("New version")
    expect(lead.page.get_by_label("Name", exact=True)).to_have_value("pets v2")
    lead.upload("Model, with any files", saved(log_of(N, range(0, N, 10)), tmp_path / "v2.csv"))
    lead.upload("Data to rank", data)
    lead.click("Preview predictions")
    lead.see("Say which of the labels it was trained on.")
    lead.page.get_by_text("None of the labels").click()
    lead.settle()
    lead.click("Preview predictions")
    lead.click("Start scoring")
    lead.see("From pets v1: 60 of 60")
    new = served.run("pets v2")
    wait_until(lambda: new.state == "ready")
    assert (new.policy, new.settings.scoring.seed, new.estimate().picks) == (old.policy, 7, 60)

    tab(lead.open("versions", new), "Line of versions")
    lead.see(f"Bugs that are still open in pets v2: {new.progress().bugs}")
    expect(lead.page.locator(".text-table tbody tr")).to_have_count(2)


def test_a_batch_goes_out_and_comes_back_in_part(served, visit, tmp_path):
    run = served.create_run(log_of(N), name="sent out")
    lead = visit("lead").open("manage", run, "&section=Batches")
    lead.page.get_by_label("Inputs", exact=True).fill("30")
    lead.click("Make a batch")
    lead.see("Still out: 30 of 30")
    with zipfile.ZipFile(io.BytesIO(lead.download("Label Studio"))) as packed:
        assert sorted(packed.namelist()) == ["batch-1-config.xml", "batch-1.json"]
    rows = pd.read_excel(io.BytesIO(lead.download("Excel")))[:20]
    rows["label"] = [CLASSES[int(name[1:]) % 3] for name in rows.id]

    tab(lead, "Import")
    lead.upload("A batch, a table of labels", saved(rows, tmp_path / "filled.csv"))
    lead.see("10 stay held")
    only(lead.page.get_by_role("button", name="Import", exact=True)).click()
    lead.see("Imported 20 labels")
    tab(lead, "Batches")
    lead.see("Still out: 10 of 30")
    lead.click("Withdraw")
    lead.see(", withdrawn")
    assert [row.labeler for row in run.report().pace()] == ["vendor"]
