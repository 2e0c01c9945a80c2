import numpy as np
from playwright.sync_api import expect
from scipy.special import softmax

from certpri_core.cli.demo import FASHION, asset
from tests.support import wait_until


def test_the_preview_asks_for_the_scaling_and_switches_only_when_told(visit, served, tmp_path):
    with np.load(asset(FASHION.data)) as demo:
        np.savez(tmp_path / "clothes.npz", x=demo["x"][:100], y=demo["y"][:100])
    lead = visit("lead")
    page = lead.page
    lead.click("New run")
    lead.upload("Model, with", asset(FASHION.model))
    lead.upload("Data to rank", tmp_path / "clothes.npz")
    page.get_by_text("I trust this model").click()
    lead.click("Preview predictions")
    expect(page.get_by_role("radio", name="Pixels from 0 to 1")).to_be_checked()
    expect(page.locator(".notice-warning")).to_have_count(0)

    page.get_by_text("Pixels from −1 to 1").click()
    expect(page.get_by_role("button", name="Start scoring")).to_have_count(0)
    assert served.runs()[0].settings.data.mean is None
    lead.click("Preview again with this scaling")
    expect(page.locator(".notice-warning")).to_contain_text("better with the preset 'none'")
    expect(page.get_by_role("radio", name="Pixels from −1 to 1")).to_be_checked()
    [draft] = served.runs()
    assert (draft.settings.data.mean, draft.settings.ranking.refine) == ("0.5", "auto")


def test_logged_predictions_alone_are_labeled_and_pages_say_why_they_are_empty(
    visit, served, tmp_path
):
    p = softmax(np.random.default_rng(0).normal(size=(40, 3)), axis=1)
    np.save(tmp_path / "logged.npy", p)
    lead = visit("lead")
    lead.click("New run")
    lead.upload("Model, with", tmp_path / "logged.npy")
    lead.page.get_by_text("Fixed order").click()
    lead.page.get_by_text("Find bugs", exact=True).click()
    lead.click("Preview predictions")
    lead.see("40 logged predictions")
    lead.click("Start scoring")
    run = served.run("logged")
    wait_until(lambda: run.is_open)
    assert lead.open("label", run).shown() == p.max(1).argmin()
    lead.see(f"Look this one up: {p.max(1).argmin()}")
    for path in ("inspect", "movement"):
        lead.open(path, run).see("no model")
