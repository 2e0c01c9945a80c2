import numpy as np
import pandas as pd
from playwright.sync_api import expect

from tests.support import small_problem, wait_until


def test_a_lead_adds_an_opinion_and_sees_who_disagrees(served, visit, tmp_path):
    model, data, truth = small_problem(tmp_path)
    run = served.create_run(model, data, order="learning", refine=0)
    wrong = np.flatnonzero(run.report().table["record"]["predicted"] != truth)
    np.save(tmp_path / "**older**.npy", truth)
    lead = visit("Lead").open("manage", run)
    lead.page.get_by_role("tab", name="Second opinions").click()
    lead.upload("Other models", tmp_path / "**older**.npy")
    lead.click("Add the opinion")
    wait_until(run.opinions.added)
    expect(lead.page.get_by_role("button", name="Remove")).to_be_visible()

    lead.open("inspect", run, f"&input={wrong[0]}")
    lead.see(f"Disagrees: **older**.npy says {truth[wrong[0]]}")


def test_a_new_run_takes_an_opinion_and_refuses_one_that_does_not_fit(served, visit, tmp_path):
    generator = np.random.default_rng(0)
    np.save(tmp_path / "logged.npy", generator.dirichlet(np.ones(3), 40))
    np.save(tmp_path / "short.npy", generator.dirichlet(np.ones(3), 7))
    np.save(tmp_path / "older.npy", generator.dirichlet(np.ones(3), 40))
    lead, before = visit("Lead"), {run.id for run in served.runs()}
    lead.click("New run")
    lead.upload("Model, with", tmp_path / "logged.npy")
    lead.page.get_by_text("Second opinions, to find more bugs").click()
    lead.upload("Other models", tmp_path / "short.npy")
    lead.click("Preview predictions")
    expect(lead.page.locator(".notice-error")).to_contain_text("7 rows for 40 inputs")

    lead.click("Remove short.npy")
    lead.upload("Other models", tmp_path / "older.npy")
    lead.click("Preview predictions")
    lead.click("Start scoring")
    lead.see("Start labeling")
    [run] = [run for run in served.runs() if run.id not in before]
    wait_until(run.opinions.standings)
    assert [(each.name, each.answered) for each in run.opinions.standings()] == [("older.npy", 40)]


def test_several_files_become_several_opinions_each_with_its_roles(served, visit, tmp_path):
    model, data, truth = small_problem(tmp_path)
    run = served.create_run(model, data, name="several", refine=0)
    predicted = run.report().table["record"]["predicted"]
    ids = np.arange(len(truth))
    pd.DataFrame({"id": ids, "answer": truth}).to_csv(tmp_path / "plain.csv", index=False)
    rivals = pd.DataFrame({"id": ids, "one": truth, "two": (predicted + 1) % 3})
    rivals.to_csv(tmp_path / "rivals.csv", index=False)
    lead = visit("Lead").open("manage", run, "&section=Second+opinions")
    lead.upload("Other models", model, tmp_path / "plain.csv", tmp_path / "rivals.csv")
    lead.see("can be read in 2 ways")
    expect(lead.page.get_by_role("button", name="Add the 3 opinions")).to_be_disabled()
    lead.page.get_by_role("button", name="Use this reading").last.click()
    lead.page.get_by_text("I trust this model").click()
    lead.click("Add the 3 opinions")
    expect(lead.page.get_by_role("button", name="Remove", exact=True)).to_have_count(3)
    assert {each.name: each.disagrees for each in run.opinions.standings() if each.added} == {
        "model.pt2": 0,
        "plain.csv": np.count_nonzero(predicted != truth),
        "rivals.csv": len(truth),
    }
