import numpy as np
import pytest
import torch
from playwright.sync_api import expect

from tests.browser.visitor import labels_of
from tests.end_to_end.cases import BUILDERS, COUNT, save_model

pytestmark = pytest.mark.filterwarnings("ignore:.*torch.jit")

# What each form's view must draw, and how many of them.
DRAWN = {
    "image": ("img", 1),
    "table": ("dd", 2),
    "text": (".view-text", 1),
    "speech": ("svg path, audio", 2),
    "signal": ("svg path", 3),
    "graph": ("svg circle", 3),
}


@pytest.mark.parametrize("build", BUILDERS)
def test_each_form_is_drawn_and_labeled(build, visit, served, tmp_path):
    torch.manual_seed(0)
    form, case = build.__name__, build(tmp_path, np.random.default_rng(0))
    case.model.eval()
    model, data = save_model(case, tmp_path), tmp_path / case.data
    run = served.create_run(model, data, name=form, refine=0, **case.options)
    labeler = visit("one").open("label", run)
    index, stage = labeler.shown(), labeler.page.locator(".stage")
    selector, count = DRAWN[form]
    expect(stage.locator(selector)).to_have_count(count)
    assert not any(name in stage.inner_html() for name in ("ant/", "bee/", "_ana_", "insect"))
    if form == "speech":
        expect(stage.locator("audio")).to_have_js_property("readyState", 4)
        stage.locator("audio").focus()
    labeler.answer("Enter")
    labeler.status("saved")
    assert list(labels_of(run)) == [index]

    labeler.open("queue", run)
    expect(labeler.page.locator(f"td .view-{form}")).to_have_count(COUNT)
