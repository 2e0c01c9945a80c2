import numpy as np
import pytest
import torch
from playwright.sync_api import expect

from tests.support import wait_until


@pytest.fixture(scope="module")
def run(served):
    torch.manual_seed(0)
    model = torch.nn.Sequential(torch.nn.Linear(8, 16), torch.nn.Tanh(), torch.nn.Linear(16, 3))
    with torch.no_grad():
        model[2].weight *= 12
    return served.create_run(model, torch.randn(90, 8).numpy(), name="curved")


def test_the_first_screen_explains_the_fit_and_is_truthful_about_the_centre(visit, run):
    first, *_, last = run.report().entries(run.report().find())
    lead = visit("lead")
    page = lead.page
    page.set_viewport_size({"width": 1366, "height": 768})
    lead.open("inspect", run).see(f"γ_L = h / L = {first.gamma:.3g} · γ_L rank 1 of 90")
    p = first.confidence
    lead.see(f"probability {p * (1 + np.log1p(p)):.2f}, where this input has {p:.2f}")
    names = page.locator(".st-key-weibull .annotation")
    expect(names).to_contain_text(
        ["Sampled slopes", "steepest", "At the input", "Weibull fit", "L ="]
    )
    for part in (".large .picture", ".terms", ".st-key-weibull"):
        expect(page.locator(part)).to_be_in_viewport(ratio=1)
    expect(page.get_by_role("button", name="Previous")).to_be_disabled()

    run.jobs.run("inspect", index=last.index)
    lead.open("inspect", run, f"&input={last.index}&view=Path")
    lead.see("That is above 1, so no input can reach it."), lead.see("Here it is only a score.")
    lead.see(f"from {1 - last.confidence:.2g} to")
    lead.see(f"It reached that goal after a move of {run.studies.path(last.index)['cost']:.3g}.")
    legends = page.locator(".st-key-path-cost .legendtext")
    expect(legends).to_contain_text(["Goal, which is not the centre"])


def test_steps_follow_the_ranking_and_back_finds_the_same_row(visit, run):
    order, lead = run.report().find(), visit("lead")
    page = lead.open("queue", run, "&status=Unlabeled").page
    page.get_by_role("button", name="Page 3").click()
    row = page.locator(f"tr[data-index='{order[72]}']")
    row.click()
    for step, rank in [(None, 73), ("Next", 74), ("Next", 75), ("Previous", 74)]:
        step and lead.click(step)
        lead.see(f"γ_L rank {rank} of 90"), lead.settle()
    page.get_by_role("spinbutton", name="Rank").fill("5"), page.keyboard.press("Enter")
    lead.see("γ_L rank 5 of 90"), lead.settle()
    page.get_by_role("spinbutton", name="Rank").fill("50"), lead.click("Next")
    lead.see("γ_L rank 51 of 90"), lead.settle()
    page.go_back()
    expect(row).to_be_in_viewport()
    assert "status=Unlabeled" in page.url
    lead.open("inspect", run, "&input=90").see("This run has no input number '90'.")


def test_the_layers_move_after_any_lasso(visit, run):
    run.jobs.run("movement")
    lead = visit("lead").open("movement", run, "&select=Lasso")
    page, points = lead.page, lead.page.locator(".scatterlayer .point")

    def lasso(width):
        expect(points).to_have_count(90)
        lead.settle()
        box = page.locator(".nsewdrag").first.bounding_box()
        corners = [(0.005, 0.005), (width, 0.005), (width, 0.99), (0.005, 0.99)]
        for number, (across, down) in enumerate(corners):
            place = box["x"] + across * box["width"], box["y"] + down * box["height"]
            page.mouse.move(*place, steps=5)
            if number == 0:
                page.mouse.down()
        page.mouse.up()
        expect(page.locator(".selectionlayer path, .select-outline")).to_have_count(0)

    def moves(control):
        before = points.first.get_attribute("transform")
        control.click(force=True, position={"x": 3, "y": 3})
        return wait_until(lambda: points.first.get_attribute("transform") != before, 60)

    lasso(0.02)  # which holds no point
    assert moves(page.locator(".slider-rail-touch-rect"))
    page.wait_for_function("!document.querySelector('.js-plotly-plot')._transitioning")
    positions = run.studies.movement()["positions"]
    across = np.sort(positions[0, :, 0]) / (2.1 * np.abs(positions).max()) + 0.5
    count = 11 + np.diff(across[10:-10]).argmax()  # the widest gap leaves no point in doubt
    lasso(float(across[count - 1 : count + 1].mean()))
    lead.see(f"Label these {count} in the grid")
    page.wait_for_function(
        "document.querySelector('.js-plotly-plot').layout.sliders[0].active == 0"
    )
    assert moves(page.locator(".updatemenu-button"))
