import io
import json
import os
import re

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.browser.visitor import only
from tests.support import AWKWARD, ladder, ladder_run, read_csv, small_problem, wait_until

PHONE = {"width": 390, "height": 844}


def open_tab(lead, name):
    lead.page.get_by_role("tab", name=name).click()
    expect(lead.page).to_have_url(re.compile(f"section={name.split()[0]}"))
    lead.settle()


def button(place, name):
    return place.get_by_role("button", name=name, exact=True)


def listed(lead):
    return lead.page.get_by_role("tabpanel").locator(".text-table td")


def test_class_names_are_shown_saved_and_corrected_but_never_moved(visit, new_run, tmp_path):
    run = new_run()
    lead = visit("Lead").open("manage", run)
    open_tab(lead, "Class names")
    lead.see("have no names yet")
    typed = lead.page.get_by_label("Or type the names")
    typed.fill("cat\ndog")
    lead.click("Check the names")
    lead.see("but the run has 3 classes")
    typed.fill(f"{AWKWARD[0]}\ndgo\nfox")
    lead.click("Check the names")
    expect(listed(lead)).to_have_text(["0", AWKWARD[0], "1", "dgo", "2", "fox"])
    assert run.task.class_names is None
    lead.click("Save these names")
    lead.see("Saved.")
    assert run.task.class_names == [AWKWARD[0], "dgo", "fox"]

    run.label("0", "fox", labeler="one")
    (tmp_path / "moved.txt").write_text("fox\ndog\ncat\n", encoding="utf-8")
    lead.upload("A class list", tmp_path / "moved.txt")
    lead.see("moves 'fox' from class 2 to class 0")
    expect(button(lead.page, "Save these names")).to_have_count(0)

    run.name_classes(["cat", "dog", "fox"])  # in another process than the server's
    lead.open("label", run).see("dog")


def test_every_export_is_one_click_or_says_why_not(visit, new_run):
    run = new_run(40)
    lead = visit("Lead").open("manage", run, "&section=Export")
    lead.see("No bug is confirmed yet.")
    for name in ("bugs.csv", "labels.csv", "events.jsonl", "training-set.npz", "retest.csv"):
        expect(button(lead.page, name)).to_be_disabled()
    assert len(read_csv(lead.download("ranking.csv"))) == 40
    assert json.loads(lead.download("report.json"))["progress"]["labeled"] == 0

    run.mark_wrong("0", labeler="ana")
    lead.page.reload()
    lead.see("only marked as wrong")

    for index in "123":
        run.label(index, 1, labeler="ana")
    run.check_model(ladder(40)[0])
    lead.page.reload()
    for name in ("bugs", "labels", "events", "retest"):
        assert len(read_csv(lead.download(f"{name}.csv"))) == 4
        assert len(lead.download(f"{name}.jsonl").splitlines()) == 4
    assert np.load(io.BytesIO(lead.download("training-set.npz")))["y"].tolist() == [1, 1, 1]
    assert run.name.encode() in lead.download("report.html")
    assert json.loads(lead.download("report.json"))["progress"]["bugs"] == 4
    assert len(json.loads(lead.download("slices.json"))) == len(run.slices())
    assert run.jobs.latest("traits").pid not in (os.getpid(), lead.server.process.pid)


def test_a_damaged_file_hides_no_export_that_does_without_it(visit, new_run):
    run = new_run()
    run.label("3", 1, labeler="ana")
    os.truncate(run.report().run.files.table_path(), 200)
    lead = visit("Lead").open("manage", run, "&section=Export")
    lead.see("Resuming the run rebuilds it")
    expect(button(lead.page, "ranking.csv")).to_be_disabled()
    assert len(read_csv(lead.download("events.csv"))) == 1
    run.delete()


def test_only_the_open_tab_is_computed_and_the_others_keep_their_entries(visit, new_run, tmp_path):
    run = new_run()
    (tmp_path / "more.csv").write_text("id,label\n7,1\n", encoding="utf-8")
    lead = visit("Lead").open("manage", run)
    lead.page.get_by_label("Guidelines for labelers").fill("Look twice")
    open_tab(lead, "Import")
    lead.upload("A table of labels", tmp_path / "more.csv")
    lead.see("Would import 1 label")
    expect(lead.page.get_by_text("ranking.csv")).to_have_count(0)
    open_tab(lead, "Export")
    lead.see("ranking.csv")
    expect(lead.page.get_by_text("Would import 1 label")).to_have_count(0)
    open_tab(lead, "Import")
    lead.see("Would import 1 label")
    lead.page.get_by_role("tab", name="Labeling").click()
    expect(lead.page.get_by_label("Guidelines for labelers")).to_have_value("Look twice")


def test_a_refused_rename_hides_nothing(visit, served, new_run):
    run, _ = new_run(), ladder_run(served, name="taken")
    lead = visit("Lead").open("manage", run, "&section=This+run")
    lead.page.get_by_role("textbox", name="Name", exact=True).fill("taken")
    lead.click("Rename")
    lead.see("exists already")
    lead.settle()
    for text in ("Archive", "Delete…", "12 inputs"):
        lead.see(text)


@pytest.mark.parametrize("clicks", [["Archive"], ["Delete…", "Delete for good"]])
def test_back_after_removing_a_run_opens_no_other_run(visit, served, new_run, clicks):
    run = new_run()
    ladder_run(served, name=f"bystander of {clicks[0]}")
    lead = visit("Lead")
    button(lead.page.locator(f".st-key-run-{run.id}"), "Manage").click()
    open_tab(lead, "This run")
    for name in clicks:
        lead.click(name)
    expect(lead.page.get_by_role("heading", name="Runs")).to_be_visible()
    lead.settle()

    lead.page.go_back()
    lead.see("may be archived or deleted")
    while "/manage" in lead.page.url:  # choosing a tab may have added to the history
        assert run.id in lead.page.url
        lead.see("may be archived or deleted")
        expect(lead.page.get_by_role("tab")).to_have_count(0)
        lead.page.go_back()
    expect(lead.page.get_by_role("heading", name="Runs")).to_be_visible()


def test_a_failed_draft_says_why(visit, served, tmp_path):
    model, *_ = small_problem(tmp_path)
    np.save(tmp_path / "narrow.npy", np.ones((5, 2), np.float32))
    drafts = [served.draft_run(model, tmp_path / "narrow.npy") for _ in range(2)]
    page = visit("Lead").page
    for draft in drafts:
        card = page.locator(f".st-key-run-{draft.id}")
        expect(card.get_by_text("failed", exact=True)).to_be_visible()
        expect(card.get_by_role("alert")).to_contain_text(draft.job().error[:30])
        expect(button(card, "Continue")).to_be_visible()


def test_on_a_phone_a_run_is_stopped_and_resumed_and_its_card_stays_put(visit, served, tmp_path):
    problem = small_problem(tmp_path, 20_000)[:2]
    run = served.create_run(*problem, name="slow", batch_size=4, wait=False)
    wait_until(lambda: run.job().stage == "Refining")
    lead = visit("Lead")
    lead.page.set_viewport_size(PHONE)
    lead.page.reload()
    card = lead.page.locator(f".st-key-run-{run.id}")

    def boxes(*names):
        """Each button must show whole, without scrolling inside the card."""
        for name in names:
            expect(only(button(card, name))).to_be_in_viewport(ratio=1)
        return [wait_until(button(card, name).bounding_box) for name in names]

    others = "Start labeling", "Dashboard", "Manage"
    expect(card).to_contain_text("Refining")
    before = boxes("Stop", *others)
    expect(card).not_to_have_text(card.text_content())
    assert boxes("Stop", *others) == before
    button(card, "Stop").click()
    assert boxes("Resume", *others)[1:] == before[1:]
    button(card, "Resume").click()
    wait_until(lambda: run.job().running)
    finished = ladder_run(served, name="finished")
    height = wait_until(card.bounding_box)["height"]  # it has none while it is redrawn
    lead.page.reload()
    other = lead.page.locator(f".st-key-run-{finished.id}")
    expect(button(other, "Manage")).to_be_visible()
    lead.settle()
    assert other.bounding_box()["height"] == height  # so nothing moves when a job ends
    run.delete()


def test_a_setting_reads_a_decimal_comma_or_is_refused(visit, new_run):
    run = new_run()
    lead = visit("lead").open("manage", run)
    field = lead.page.get_by_role("textbox", name="Share with a second label")
    field.fill("0 5"), lead.click("Save"), lead.see("“0 5” is not a number")
    assert run.policy.second_share == 0
    field.fill("0,05"), lead.click("Save"), lead.see("Saved.")
    assert run.policy.second_share == 0.05
