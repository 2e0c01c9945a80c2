import re

from playwright.sync_api import expect

from tests.support import label_in_order, linear

UPLOAD = "The new model, or its predictions"


def test_an_outdated_retest_says_so_and_runs_again_with_the_stored_model(new_run, visit):
    run = new_run()
    label_in_order(run, [1, 0])
    run.mark_wrong("2", labeler="one")
    run.check_model(linear([[0, 0, 0], [1.0, 0, 0], [0, 0, 0]]))
    label_in_order(run, [1, 1])

    lead = visit("lead").open("compare", run)
    lead.see("Methods are compared on full ground truth")
    lead.settle()
    expect(lead.page.get_by_text(UPLOAD)).to_have_count(0)  # a closed tab is not computed
    lead.page.get_by_role("tab", name="Retest a new model version").click()
    lead.page.wait_for_url(re.compile("compare=Retest"))
    lead.page.reload()
    lead.see("does not cover the 2 inputs labeled since")
    lead.see("Unknown: 1 bug")
    for name in ("Bugs fixed", "Unknown"):
        expect(lead.metric(name)).to_have_text("1")

    lead.click("Run it again")
    expect(lead.metric("Bugs fixed")).to_have_text("3")
    expect(lead.page.get_by_text("retest is outdated")).to_have_count(0)
    expect(lead.page.get_by_role("button", name="Run it again")).to_have_count(0)
