import numpy as np
from playwright.sync_api import expect

from tests.support import label_in_order, read_csv

LAPTOP = {"width": 1366, "height": 768}


def legend_of(page):
    return page.locator(".st-key-discovery .legendtext")


def test_the_first_screen_follows_the_labels_and_the_tabs_wait(visit, new_run):
    run = new_run(200, goal="accuracy")
    lead = visit("lead")
    page = lead.page
    page.set_viewport_size(LAPTOP)
    lead.open("dashboard", run).see("appears here as labels arrive")
    expect(page.get_by_role("heading", level=1)).to_have_text(f"Dashboard {run.name}")
    assert page.title() == f"Dashboard · {run.name} · CertPri"

    label_in_order(run, [1, 0, 1, 0])  # an area of 6, of 10 at most and 7 at least
    expect(lead.metric("Live RAUC-4")).to_have_text("0.600–0.857")
    expect(legend_of(page)).to_have_text(["This queue", "Ideal", "Ideal, if few bugs are left"])
    download = page.get_by_role("button", name="Download CSV")
    curve = page.locator(".st-key-discovery")
    for part in (lead.metric("Labeled"), lead.metric("Live RAUC"), curve, download):
        expect(part).to_be_in_viewport(ratio=1)

    label_in_order(run, [1, 0, 0] * 30)
    lead.see("narrows its range")
    expect(legend_of(page).last).to_have_text("Random, 95% interval")
    assert run.jobs.latest("traits") is None  # slices would have started it
    expect(lead.metric("RAUC so far")).to_have_count(0)
    page.get_by_role("tab", name="RAUC details").click()
    expect(lead.metric("RAUC so far")).to_have_text(f"{run.progress().rauc:.3f}")

    label_in_order(run, [0] * 106)
    lead.see("200 labels found 32 bugs. Half of them took 44 labels and nine tenths 83,")
    expect(lead.metric("Lift over random")).to_have_count(0)


def test_a_download_has_the_value_that_was_just_typed(visit, new_run):
    run = new_run(60, class_names=["cat: a, b", "dog", "fox"])
    label_in_order(run, [1, 0] * 20)
    lead = visit("lead").open("dashboard", run)
    page, field = lead.page, lead.page.get_by_role("spinbutton", name="Top k")
    for top in (3, 17, 100):
        field.fill(str(top))
        ids = [row["id"] for row in read_csv(lead.download("Download CSV"))]
        assert ids == [str(2 * place) for place in range(min(top, 20))]
        expect(page.locator("tbody td:nth-child(3)")).to_have_text(ids)
    field.fill("0")
    lead.click("Download CSV"), lead.see("Correct “Top k confirmed bugs” first.")

    lead.open("queue", run, "&status=Pass&status=Unlabeled&sort=Last+served")
    page.get_by_role("combobox", name="Prediction").click()
    page.get_by_role("option", name="0: cat").click()
    rows = read_csv(lead.download("Download this list"))
    assert [int(row["id"]) for row in rows] == np.arange(39, 0, -2).tolist()
    assert {(row["status"], row["label_name"]) for row in rows} == {("pass", "cat: a, b")}
    expect(page.locator("tbody td:nth-child(3)")).to_have_text([row["id"] for row in rows])
    page.get_by_role("textbox", name="Id").fill("7")
    assert [row["id"] for row in read_csv(lead.download("Download this list"))] == ["7"]


def test_no_table_is_cut_off_on_a_tablet(visit, new_run):
    run = new_run(30, class_names=["a class whose name runs on and on " * 3, "dog", "fox"])
    run.label("0", 1, labeler="someone with a long name", note="a long note " * 30)
    lead = visit("lead")
    lead.page.set_viewport_size({"width": 1024, "height": 768})
    is_cut = "cells => cells.some((cell) => cell.scrollWidth > cell.clientWidth + 1)"
    for path, query in [
        ("dashboard", ""),
        ("dashboard", "&tab=Team"),
        ("queue", ""),
        ("inspect", ""),
    ]:
        lead.open(path, run, query).page.locator("td").first.wait_for()
        assert not lead.page.locator("td, .scrolls, .text-table").evaluate_all(is_cut), path


def test_back_from_any_page_keeps_the_dashboards_fields(visit, new_run):
    run = new_run(60, truth=[1] * 30 + [0] * 30)
    run.studies.replay(40)
    lead = visit("lead").open("dashboard", run, "&labels=Simulated&bugs=2")
    page = lead.page
    for link in ("Queue", "Inspect", "Slices", "Compare", "Manage"):
        expect(page.locator("tbody td:nth-child(3)")).to_have_text(["25", "26", "27", "28", "29"])
        page.get_by_role("link", name=link).click()
        expect(page.get_by_role("heading", level=1)).to_contain_text(link)
        lead.settle(), page.go_back()
        lead.see("The top 30 of 30")


def test_precision_and_recall_are_shown_for_the_positive_class(visit, new_run):
    run = new_run(40, classes=2, class_names=["<b>fraud</b>", "ok"], positive=0, threshold=0.2)
    label_in_order(run, [0, 0, 0, 1] * 10)  # every input is flagged
    lead = visit("lead").open("dashboard", run, "&tab=Precision+and+recall")
    lead.see("The positive class is <b>fraud</b>.")
    for name, value in (("Precision", "75.0%"), ("Recall", "100.0%"), ("F1", "85.7%")):
        expect(lead.metric(name)).to_have_text(value)
    legend = lead.page.locator(".st-key-thresholds .legendtext")
    expect(legend).to_have_text(["Precision", "Recall", "This run's threshold"])
    lead.see("The labels are taken as right")
