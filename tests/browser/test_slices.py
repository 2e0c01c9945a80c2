from playwright.sync_api import expect

from tests.analysis.slices.helpers import answer, cameras, logged_run, overlapping_run, truth_with
from tests.support import AWKWARD, read_csv, wait_until


def test_from_metadata_to_a_confirmed_slice_and_its_report(served, visit, tmp_path):
    frame = cameras([*AWKWARD, "A", "B"])
    members = (frame.camera == AWKWARD[0]).to_numpy()
    frame.to_csv(tmp_path / "cameras.csv", index=False)
    run, truth = logged_run(served), truth_with(members)
    answer(run, truth, 300)

    lead = visit("lead").open("slices", run)
    lead.see("No group of inputs stands out yet")
    lead.page.get_by_text("Attributes that slices are made of").click()
    lead.upload("Metadata", tmp_path / "cameras.csv")
    lead.click("Add metadata")
    first = lead.page.locator(".slice").first
    expect(first).to_contain_text(f"camera is {AWKWARD[0]} suspicion")
    rows = read_csv(lead.download(f"Download all {members.sum()} members"))
    assert sorted(int(row["id"]) for row in rows) == frame.id[members].tolist()

    lead.page.get_by_role("button", name="Confirm on 30 random members").first.click()
    expect(first).to_contain_text("awaiting labels")
    answer(run, truth, wait_until(lambda: run.slices()[0].waiting))
    expect(first).to_contain_text(f"{AWKWARD[0]} confirmed")

    (tmp_path / "report.html").write_bytes(lead.download("Download the report"))
    expect(
        lead.open("dashboard", run, "&tab=Where+it+fails").page.locator(".slice").first
    ).to_contain_text("confirmed")
    lead.page.goto((tmp_path / "report.html").as_uri())
    expect(lead.page.locator("h3").first).to_have_text(f"1. camera is {AWKWARD[0]} confirmed")


def test_the_later_of_two_overlapping_slices_is_marked(served, visit):
    run = overlapping_run(served, name="overlaps")[0]
    listed = visit("lead").open("slices", run).page.locator(".slice")
    expect(listed.nth(1)).to_contain_text("Overlaps slice 1, which holds")
    expect(listed.first).not_to_contain_text("Overlaps")


def test_the_queue_page_says_that_an_input_was_a_probe(visit, served):
    frame = cameras()
    run = logged_run(served, metadata=frame, order="learning", goal="both", name="probed")
    truth = truth_with((frame.camera == "C").to_numpy(), 0.4)
    labeled = [at for _ in range(40) for at in answer(run, truth, 10)]
    probe = next(each for each in run.report().entries(labeled) if each.state.reason == "probe")
    visit("lead").open("queue", run, f"&id={probe.id}").see("Probe of a group")
