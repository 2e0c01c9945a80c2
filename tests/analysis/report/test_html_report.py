import json
from html.parser import HTMLParser

import numpy as np
import pytest

from certpri_core import InputError
from tests.analysis.slices.helpers import answer, cameras, logged_run, truth_with
from tests.support import AWKWARD, certpri

FRAME = cameras([*AWKWARD, "A", "B"])
TRUTH = truth_with((FRAME.camera == AWKWARD[0]).to_numpy())


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.text, self.tags = "", set()
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)

    def handle_data(self, data):
        self.text += data


def test_the_report_holds_the_answers_and_users_text_stays_text(workspace, tmp_path):
    name = f"</title><script>alert(1)</script> {AWKWARD[4]} {{{{ 7 * 7 }}}}"
    options = {"classes": AWKWARD[:2], "guidelines": name, "goal": "both", "metadata": FRAME}
    run, where = logged_run(workspace, name=name, **options), f"--workspace={workspace.folder}"
    bugs = TRUTH[answer(run, TRUTH, 400)].sum()
    for ending in ("html", "json"):
        assert certpri("report", name, "--out", tmp_path / f"report.{ending}", where) == 0

    page, answers = Page(tmp_path / "report.html"), run.answers()
    for wanted in (
        name,
        f"camera is {AWKWARD[0]}",
        answers.live.headline,
        answers.quality.headline,
    ):
        assert wanted in page.text
    assert not page.tags & {"script", "img", "link", "a"}
    assert str(tmp_path) not in page.text

    figures = json.loads((tmp_path / "report.json").read_text("utf-8"), parse_constant=pytest.fail)
    assert (figures["progress"]["labeled"], figures["progress"]["bugs"]) == (400, bugs)
    assert figures["quality"]["accuracy"] == pytest.approx(run.estimate().accuracy)
    assert figures["slices"][0]["size"] == (FRAME.camera == AWKWARD[0]).sum()
    assert all(TRUTH[int(bug["id"])] for bug in figures["bugs"])


@pytest.mark.parametrize("labels", [0, 1, 20])
def test_a_report_with_few_labels_or_all(workspace, tmp_path, labels):
    run = logged_run(workspace, 20)
    answer(run, np.ones(20, int), labels)
    run.export_report(tmp_path / "report.html")
    text = " ".join(Page(tmp_path / "report.html").text.split())
    assert f"{labels} of 20 inputs are labeled" in text
    assert "No group of inputs stands out yet" in text
    with pytest.raises(InputError, match=r"cannot be a \.pdf file"):
        run.export_report(tmp_path / "report.pdf")


def test_an_early_report_leads_with_the_bugs_and_shows_no_wide_interval(workspace, tmp_path):
    run = logged_run(workspace, goal="both")
    answer(run, TRUTH, 40)
    assert run.estimate() is None and run.answers().quality.accuracy is not None
    run.export_report(tmp_path / "report.html")
    text = Page(tmp_path / "report.html").text
    assert text.index("RAUC-40") < text.index("Top bugs") < text.index("too early to say")
    assert "95%" not in text
