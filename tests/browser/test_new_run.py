from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import Error, expect

from certpri_core.cli.demo import FASHION, asset
from tests.support import wait_until

PRICES = pd.DataFrame({"predicted": [12.5, 230.1, 99.9, 41.0]})


@pytest.fixture
def lead(visit, served):
    lead = visit("lead")
    lead.page.set_viewport_size({"width": 1366, "height": 768})
    lead.click("New run")
    yield lead
    for run in served.runs():
        run.delete()


def choose_task(lead, task):
    lead.settle()
    menu = lead.page.get_by_role("combobox", name="Task")
    for _ in range(10):  # a menu closes when the page scrolls, as it may do by itself
        menu.click()
        with suppress(Error):
            lead.page.get_by_role("option", name=task).click(timeout=2000)
            break
    expect(menu).to_have_value(task)
    lead.settle()


def field(lead, name):
    return lead.page.locator(f".st-key-new-{name}")


def expect_tabs(lead, *titles):
    expect(lead.page.get_by_role("tab", include_hidden=True)).to_have_text(titles)


def upload_clothes(lead, folder):
    with np.load(asset(FASHION.data)) as demo:
        np.savez(folder / "clothes.npz", x=demo["x"][:100], y=demo["y"][:100])
    lead.upload("Model, with", asset(FASHION.model))
    lead.upload("Data to rank", folder / "clothes.npz")
    lead.page.get_by_text("I trust this model").click()


def test_only_the_fields_that_apply_are_shown_and_sent(lead, served, tmp_path):
    expect(field(lead, "trust_code")).to_be_visible()
    expect(field(lead, "threshold").locator("input")).to_have_value("")
    expect(field(lead, "tolerance")).to_have_count(0)
    choose_task(lead, "multilabel")
    expect(field(lead, "threshold")).to_be_visible()
    choose_task(lead, "regression")
    expect(field(lead, "threshold").or_(field(lead, "classes"))).to_have_count(0)
    field(lead, "tolerance").locator("input").fill("-5")  # which would be refused
    lead.page.keyboard.press("Enter")
    choose_task(lead, "classification")

    np.save(tmp_path / "log.npy", np.random.default_rng(0).dirichlet(np.ones(3), 9))
    lead.upload("Model, with", tmp_path / "log.npy")
    expect_tabs(lead, "Scoring", "Ranking", "Model", "Data")
    for name in ("trust_code", "radius", "device", "train"):
        expect(field(lead, name)).to_have_count(0)
    lead.see("add them later, under Manage")
    lead.page.get_by_label("Or type them").fill("cat\n\n hot dog \nfox\n")
    lead.page.keyboard.press("Control+Enter")
    lead.click("Preview predictions")
    lead.see("9 logged predictions")
    [draft] = served.runs()
    assert draft.facts.class_names == ["cat", "hot dog", "fox"]
    assert draft.settings.scoring.tolerance is None

    lead.page.get_by_text("Second opinions, to find more bugs").click()
    lead.upload("Other models", asset(FASHION.model))
    expect(field(lead, "trust_code")).to_be_visible()


def test_the_preview_comes_into_view_and_its_scaling_changes_after_a_reload(lead, served, tmp_path):
    page = lead.page
    lead.click("Preview predictions")
    expect(page.get_by_text("Add the model first")).to_be_in_viewport(ratio=1)
    upload_clothes(lead, tmp_path)
    lead.click("Preview predictions")
    expect(page.get_by_text("Which pixel values does this model expect?")).to_be_in_viewport()
    expect(page.locator(".strip img").first).to_be_in_viewport(ratio=1)
    lead.see("A model that normalises inside expects plain pixels")
    expect_tabs(lead, "Scoring", "Ranking", "Model", "Data", "Image")

    page.reload()
    page.get_by_text("Pixels from −1 to 1").click()
    lead.click("Preview again with this scaling")
    warning = page.locator(".notice-warning")
    expect(warning).to_contain_text("“Mean: 0” and “Standard deviation: 1” under Advanced › Image")
    expect(page.get_by_test_id("stMain")).not_to_contain_text("--", use_inner_text=True)
    [draft] = served.runs()
    assert (draft.name, draft.settings.data.mean) == ("clothes", "0.5")
    lead.click("Start scoring")
    wait_until(lambda: draft.is_open)


def test_a_failed_draft_says_why_after_a_reload_and_can_be_corrected(lead, served, tmp_path):
    np.save(tmp_path / "log.npy", np.random.default_rng(0).random((9, 3)))
    lead.upload("Model, with", tmp_path / "log.npy")
    lead.click("Preview predictions")
    why = lead.page.get_by_text("do not add up to 1")
    expect(why).to_be_in_viewport()
    lead.page.reload()
    lead.see("Discard and start again")
    expect(why).to_contain_text("set “Task: multilabel”")
    choose_task(lead, "multilabel")
    lead.see("The form has changed")
    lead.click("Preview predictions")
    lead.see("9 logged predictions")
    assert [run.settings.scoring.task for run in served.runs()] == ["multilabel"]


def test_a_field_that_an_error_names_is_shown(lead, tmp_path):
    np.save(tmp_path / "log.npy", np.random.default_rng(0).dirichlet(np.ones(3), 4))
    with (tmp_path / "nodes.zip").open("wb") as file:  # whose name does not suggest a graph
        np.savez(file, x=np.eye(4), edge_index=[[0, 1, 2], [1, 2, 3]], test_mask=np.zeros(4, bool))
    lead.upload("Model, with", tmp_path / "log.npy")
    lead.upload("Data to rank", tmp_path / "nodes.zip")
    expect(field(lead, "nodes")).to_have_count(0)
    lead.click("Preview predictions")
    lead.see("“Nodes: all” under Advanced › Graph")
    lead.page.get_by_text("Advanced", exact=True).click()
    lead.page.get_by_role("tab", name="Graph").click()
    field(lead, "nodes").locator("input").fill("all")
    lead.page.keyboard.press("Enter")
    lead.see("The form has changed")
    lead.click("Preview predictions")
    lead.see("4 logged predictions")


@pytest.mark.parametrize("reloads", [False, True])
def test_logged_values_are_asked_about(lead, served, tmp_path, reloads):
    PRICES.to_csv(tmp_path / "prices.csv", index=False)
    lead.upload("Model, with", tmp_path / "prices.csv")
    lead.click("Preview predictions")
    lead.see("What are they?")
    if reloads:
        lead.page.reload()
    lead.click("The values of a regression")
    lead.see("Model: 230.1")
    expect(lead.page.get_by_label("Tolerance (1 if not set)").last).to_be_visible()
    lead.click("Start scoring")
    assert [run.settings.scoring.task for run in served.runs()] == ["regression"]


def test_a_columns_role_changes_after_a_reload(lead, served, tmp_path):
    log = pd.DataFrame({"predicted": ["cat", "dog", "cat"], "other": ["dog", "dog", "cat"]})
    log.to_csv(tmp_path / "log.csv", index=False)
    lead.page.set_viewport_size({"width": 1400, "height": 2400})  # scrolling closes a menu
    lead.upload("Model, with", tmp_path / "log.csv")
    lead.click("Preview predictions")
    lead.see("Ground truth: none")
    lead.page.reload()
    lead.see("Ground truth: none")
    lead.settle()
    lead.page.get_by_role("combobox", name="Role of column 2").click()
    lead.page.get_by_role("option", name="The label", exact=True).click()
    lead.click("Preview again with these roles")
    lead.see("Ground truth: yes")


def test_wrong_class_names_are_corrected_after_a_reload(lead, served, tmp_path):
    np.save(tmp_path / "log.npy", np.random.default_rng(0).dirichlet([1, 1, 1], 8))
    lead.upload("Model, with", tmp_path / "log.npy")
    lead.page.get_by_label("Or type them").fill("cat\ndog")
    lead.page.keyboard.press("Tab"), lead.settle()
    lead.click("Preview predictions"), lead.page.locator(".notice-error").wait_for()
    lead.page.reload()
    lead.page.get_by_label("Other class names").fill("cat\ndog\nfox")
    lead.page.keyboard.press("Tab"), lead.see("The form has changed")
    lead.click("Preview predictions"), lead.see("8 logged predictions")
    assert served.runs()[0].task.class_names == ["cat", "dog", "fox"]
