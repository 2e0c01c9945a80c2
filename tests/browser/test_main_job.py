import numpy as np
import torch
from playwright.sync_api import expect

from certpri_core import prioritize, rauc
from certpri_core.cli.demo import DIABETES, FASHION, asset
from tests.browser.visitor import labels_of
from tests.support import export_model, label_in_order, ladder_run, linear, read_csv, wait_until


def test_from_upload_to_exported_bugs(visit, served, tmp_path):
    with np.load(asset(FASHION.data)) as demo:
        x, truth = demo["x"][:150], demo["y"][:150]
    np.save(tmp_path / "clothes.npy", x)
    np.save(tmp_path / "wrong.npy", np.ones((4, 7), np.float32))
    lead = visit("lead")
    page = lead.page

    lead.click("New run")
    lead.upload("Model, with", asset(FASHION.model))
    lead.upload("Data to rank", tmp_path / "wrong.npy")
    page.get_by_text("Fixed order").click()
    expect(page.get_by_role("radio", name="Find bugs and measure accuracy")).to_be_checked()
    page.get_by_text("Find bugs", exact=True).click()
    lead.click("Preview predictions")
    lead.see("Confirm that you trust")
    page.get_by_text("I trust this model").click()
    lead.click("Preview predictions")
    expect(page.locator(".notice-error")).to_contain_text("1×28×28")
    lead.upload("Data to rank", tmp_path / "clothes.npy")
    lead.see("The form has changed since the preview")
    lead.click("Preview predictions")
    expect(page.locator(".strip img")).to_have_count(6)
    page.get_by_label("Name", exact=True).fill("edited")
    page.keyboard.press("Enter")
    lead.see("The form has changed since the preview")
    expect(page.get_by_role("button", name="Start scoring")).to_have_count(0)
    page.reload()
    lead.click("Start scoring")
    lead.see("ready")
    [run] = served.runs()
    ranking = prioritize(asset(FASHION.model), x)

    lead.click("Start labeling")
    for expected in ranking.order[:12]:
        assert lead.answer(truth[lead.shown()]) == expected
    lead.status("saved")
    page.reload()
    assert lead.shown() == ranking.order[12]
    lead.see("Your labels: 12")

    errors = (ranking.predicted != truth)[ranking.order]
    watcher = visit("watcher").open("dashboard", run)
    expect(watcher.metric("Live RAUC-12")).to_contain_text(f"{rauc(errors[:12]):.3f}")
    for _ in range(18):
        lead.answer(truth[lead.shown()])
    assert f"{rauc(errors[:30]):.3f}" != f"{rauc(errors[:12]):.3f}"
    expect(watcher.metric("Live RAUC-30")).to_contain_text(f"{rauc(errors[:30]):.3f}")
    expect(watcher.metric("Labeled")).to_have_text("30 of 150")
    watcher.see(f"30 labels found {errors[:30].sum()} bugs.")
    watcher.page.get_by_role("tab", name="Accuracy").click()
    watcher.see("This run draws no spot checks")
    watcher.page.get_by_role("tab", name="Where it fails").click()
    expect(watcher.page.locator(".strip img").first).to_be_visible()
    watcher.settle()
    rows = read_csv(watcher.download("Download CSV"))
    assert [(int(r["id"]), int(r["predicted"]), int(r["label"]), r["labeler"]) for r in rows] == [
        (i, ranking.predicted[i], truth[i], "lead") for i in ranking.order[:30][errors[:30]]
    ]

    page.get_by_role("link", name="Queue").click()
    page.locator("tr[data-index]").nth(2).click()
    lead.see(f"γ_L = h / L = {ranking.gamma[ranking.order[2]]:.3g}")
    expect(page.locator(".st-key-weibull .point")).to_have_count(60 + 1 + 6)
    page.get_by_role("tab", name="Path").click()
    lead.see("It reached the centre")

    page.get_by_role("link", name="Manage").click()
    lead.see("Guidelines for labelers")
    page.go_back()
    lead.see("It reached the centre")

    page.get_by_role("link", name="Movement").click()
    points = page.locator(".js-plotly-plot .scatterlayer .point")
    expect(points).to_have_count(150)
    lead.settle()
    spot = points.first.bounding_box()
    page.mouse.move(spot["x"] + spot["width"] / 2, spot["y"] + spot["height"] / 2)
    expect(page.locator(".hovertext")).to_be_visible()
    page.mouse.down(), page.mouse.up()
    lead.see("Open its Weibull fit")

    lead.open("movement", run, "&select=Lasso")
    expect(points).to_have_count(150)
    lead.settle()
    box = page.locator(".nsewdrag").first.bounding_box()
    corners = [(0.02, 0.02), (0.5, 0.02), (0.5, 0.98), (0.02, 0.98)]
    for number, (across, down) in enumerate(corners):
        page.mouse.move(box["x"] + across * box["width"], box["y"] + down * box["height"], steps=5)
        if number == 0:
            page.mouse.down()
    page.mouse.up()
    lead.click("in the grid")
    tile = int(page.locator(".tiles figure").first.get_attribute("data-index"))
    arrays = run.studies.movement()
    assert arrays["positions"][-1][arrays["indices"] == tile][0, 0] < 0
    lead.press("3")
    wait_until(lambda: labels_of(run).get(tile) == 3)
    run.delete()


def test_a_newcomer_labels_the_demo_in_two_clicks_and_replays_it(visit, served):
    newcomer = visit("newcomer")
    other = newcomer.page.get_by_role("button", name=f"Try the {DIABETES.name}")
    column = other.bounding_box()["x"]
    newcomer.click(f"Try the {FASHION.name}")
    index = newcomer.answer("Enter")
    newcomer.status("saved")
    run = served.run(FASHION.name)
    assert list(labels_of(run)) == [index]
    run.jobs.cancel()

    newcomer.open("dashboard", run, "&tab=Accuracy")
    newcomer.page.get_by_role("radio", name="Simulated").click()
    newcomer.page.get_by_label("Labels to simulate").fill("60")
    newcomer.click("Replay that many")
    expect(newcomer.metric("Labeled")).to_have_text("60 of 2,000")
    newcomer.see("These labels are simulated")
    found = run.progress(simulated=True).bugs
    newcomer.see(f"60 labels found {found} bugs, where random labels would have found 5.")
    newcomer.see("It is too early to say")
    expect(newcomer.metric("Estimated accuracy")).to_have_count(0)
    run.studies.replay(60)
    expect(newcomer.metric("Labeled")).to_have_text("120 of 2,000")
    accuracy = run.estimate(simulated=True).accuracy[1]
    expect(newcomer.metric("Estimated accuracy")).to_have_text(f"{accuracy:.1%}")
    assert run.progress().labeled == 1

    newcomer.open("", run).see(DIABETES.summary)
    assert other.bounding_box()["x"] > column - 50  # it has not taken the first demo's place


def test_a_lead_reviews_compares_and_deletes(visit, served, tmp_path):
    run = ladder_run(served, truth=[1, 0, 1] + [0] * 9, class_names=["cat", "dog", "fox"])
    label_in_order(run, [1, 0, 1])
    run.label("0", 2, labeler="two")
    lead = visit("lead").open("review", run)
    page = lead.page
    page.get_by_role("combobox", name="Your decision").click()
    page.get_by_role("option", name="fox").click()
    lead.click("Decide")
    lead.see("There are none")
    assert labels_of(run) == {0: 2, 1: 0, 2: 1}

    lead.open("queue", run, "&status=Bug&sort=Last+served")
    expect(page.locator("tbody td:nth-child(3)")).to_have_text(["2", "0"])

    lead.open("compare", run)
    page.get_by_role("tabpanel").get_by_role("button", name="Compare", exact=True).click()
    lead.see("12 inputs with 2 bugs")
    expect(page.locator(".legendtext").filter(has_text="deepgini")).to_be_visible()
    page.get_by_role("tab", name="Retest a new model version").click()
    always_dog = linear([[0, 0, 0], [1.0, 0, 0], [0, 0, 0]])
    lead.upload("The new model", export_model(always_dog, torch.ones(2, 3), tmp_path / "v2.pt2"))
    page.get_by_text("I trust this model").click()
    lead.click("Retest on the labeled inputs")
    for name in ("Bugs fixed", "Bugs remaining", "New bugs"):
        expect(lead.metric(name)).to_have_text("1")

    lead.open("manage", run)
    page.get_by_text("Second label on every bug").click()
    lead.click("Save")
    lead.see("Saved.")
    assert run.next_item("three").id == "2"
    page.get_by_role("tab", name="Import").click()
    (tmp_path / "more.csv").write_text("Id;Label\n7;Dog\n")
    lead.upload("A table of labels", tmp_path / "more.csv")
    lead.see("Would import 1 label")
    page.get_by_role("tabpanel").get_by_role("button", name="Import", exact=True).click()
    lead.see("Imported 1 label")
    page.get_by_role("tab", name="Export").click()
    assert [row["id"] for row in read_csv(lead.download("bugs.csv"))] == ["0", "2", "7"]
    page.get_by_role("tab", name="This run").click()
    lead.click("Delete…")
    lead.see("its 5 labels will be gone")
    assert run.id in [other.id for other in served.runs()]
    lead.click("Delete for good")
    wait_until(lambda: run.id not in [other.id for other in served.runs()])


def test_from_uploaded_labels_to_the_corrected_set(visit, served, tmp_path):
    (tmp_path / "scores.csv").write_text("id,cat,dog\na,0.99,0.01\nb,0.3,0.7\nc,0.8,0.2\n")
    (tmp_path / "given.csv").write_text("id;label\na;dog\nb;cat\nc;cat\n")
    lead = visit("lead")
    lead.click("New run")
    lead.page.get_by_text("Audit existing labels").click()
    lead.upload("Labels to audit", tmp_path / "given.csv")
    lead.upload("Model, with", tmp_path / "scores.csv")
    lead.page.get_by_text("Find bugs", exact=True).click()
    lead.click("Preview predictions")
    lead.see("This is an audit of the labels in given.csv")
    lead.click("Start scoring")
    wait_until(lambda: (run := served.run("given audit")).state == "ready" and not run.is_draft)
    run = served.run("given audit")

    lead.open("label", run).see("Confirm the given label: dog")
    expect(lead.page.locator(".desk")).not_to_contain_text("%")
    assert [lead.answer(0), lead.answer("Enter")] == [0, 1]
    lead.status("saved")
    lead.open("dashboard", run, "&tab=Accuracy").see("Wrong labels found: 1.")
    lead.open("manage", run).page.get_by_role("tab", name="Export").click()
    assert lead.download("corrected.csv") == b"id;label\na;cat\nb;cat\nc;cat\n"
    run.delete()
