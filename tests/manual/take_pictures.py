"""Take the manual's pictures: `python -m tests.manual.take_pictures`. The labels are simulated."""

import tempfile
from pathlib import Path

import numpy as np

from benchmarks.app_server import AppServer, chromium
from certpri_core import Workspace
from certpri_core.cli.demo import FASHION, asset
from tests.browser.visitor import Visitor
from tests.manual.pages import ROOT

WIDTH, SIDEBAR = 1280, 224


def save(lead, name, first, last=None):
    """Save the page from the top of `first` to the bottom of `last`, without the sidebar."""
    lead.settle()
    (last or first).wait_for()
    lead.page.wait_for_timeout(2000)  # plots draw after their element appears
    top, end = first.bounding_box(), (last or first).bounding_box()
    height = end["y"] + end["height"] - top["y"] + 20
    clip = {"x": SIDEBAR, "y": top["y"] - 10, "width": WIDTH - SIDEBAR - 16, "height": height}
    lead.page.screenshot(path=ROOT / "docs" / "pictures" / f"{name}.png", clip=clip)


def take_all(lead, run):
    page, text = lead.page, lead.page.get_by_text
    lead.open("dashboard", run)
    save(lead, "dashboard", page.locator(".page-title"), page.get_by_role("tablist"))
    lead.open("slices", run)
    save(lead, "slices", page.locator("[class*=st-key-slice-]").first)
    fits = (run.studies.fit(index)[1] for index in run.report().find()[:20])
    fitted = run.report().find()[[fit["status"] for fit in fits].index(0)]
    lead.open("inspect", run, f"&input={fitted}")
    save(lead, "weibull", page.locator(".page-title"), page.locator(".st-key-weibull"))
    lead.open("movement", run)
    save(lead, "movement", page.locator("[class*=st-key-maps-]"), text("t-SNE of"))
    run.compare(asset("fashion-cnn-v2.pt2"), name="longer")
    lead.open("versions", run)
    save(lead, "versions", page.locator(".page-title"), page.locator(".text-table"))
    run.candidates.remove("longer")
    lead.open("new", run)
    lead.upload("Model, with", asset(FASHION.model))
    lead.upload("Data to rank", asset(FASHION.data))
    text("I trust this model").click()
    lead.click("Preview predictions")
    start = page.get_by_role("button", name="Start scoring")
    save(lead, "preview", text("Does this look right?"), start)
    page.set_viewport_size({"width": WIDTH, "height": 768})
    lead.open("label", run).shown()
    page.wait_for_timeout(2000)
    page.screenshot(path=ROOT / "docs" / "pictures" / "desk.png")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        workspace, truth = Workspace(Path(scratch, "w")), np.load(asset(FASHION.data))["y"]
        options = {"name": "clothes", "goal": "both", "refine": "auto", **FASHION.options}
        run = workspace.create_run(asset(FASHION.model), asset(FASHION.data), **options)
        for _ in range(300):
            item = run.next_item("simulated")
            run.label(item.id, truth[item.index], labeler="simulated")
        run.slices()
        with AppServer(workspace.folder) as server, chromium() as browser:
            lead = Visitor(browser.new_context(viewport={"width": WIDTH, "height": 6500}), server)
            lead.sign_in("lead", None)
            take_all(lead, run)
        for each in workspace.runs():
            each.jobs.cancel()
