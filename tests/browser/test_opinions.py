import numpy as np
from playwright.sync_api import expect

from tests.support import small_problem, wait_until


def test_a_lead_adds_an_opinion_and_sees_who_disagrees(served, visit, tmp_path):
    model, data, truth = small_problem(tmp_path)
    run = served.create_run(model, data, order="learning", refine=0)
    wrong = np.flatnonzero(run.report().table["record"]["predicted"] != truth)
    np.save(tmp_path / "**older**.npy", truth)
    lead = visit("Lead").open("manage", run)
    lead.page.get_by_role("tab", name="Second opinions").click()
    lead.upload("Another model", tmp_path / "**older**.npy")
    lead.click("Add the opinion")
    wait_until(run.opinions.added)
    expect(lead.page.get_by_role("button", name="Remove")).to_be_visible()

    lead.open("inspect", run, f"&input={wrong[0]}")
    lead.see(f"Disagrees: **older**.npy says {truth[wrong[0]]}")
