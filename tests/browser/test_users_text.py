import io
import zipfile

import numpy as np
import pytest
import torch
from PIL import Image
from playwright.sync_api import expect

from tests.support import AWKWARD, read_csv

HTML, MARKDOWN = AWKWARD[:2]
NAME = f"{HTML} {MARKDOWN} 猫"


@pytest.fixture(scope="module")
def run(served):
    path = served.folder.parent / "images.zip"
    with zipfile.ZipFile(path, "w") as archive:
        for number, name in enumerate(AWKWARD):
            picture = io.BytesIO()
            Image.fromarray(np.full((4, 4), 30 * number + 9, np.uint8)).save(picture, "PNG")
            archive.writestr(f"{name}.png", picture.getvalue())
    torch.manual_seed(0)
    model = torch.nn.Sequential(torch.nn.Flatten(), torch.nn.Linear(16, len(AWKWARD)))
    model[1].bias.data[0] = 3
    return served.create_run(model, path, name=NAME, classes=AWKWARD, guidelines=NAME)


def assert_nothing_was_rendered(visitor):
    visitor.settle()
    for selector in (
        "img[src=x]",
        "a[href=b]",
        "strong:text-is('bold')",
        "[data-testid=stException]",
    ):
        expect(visitor.page.locator(selector)).to_have_count(0)


def test_users_text_stays_text_on_every_page(visit, run):
    person = visit(NAME)
    person.see(f"{NAME} · lead")
    person.open("label", run)
    expect(person.page.locator(".class bdi")).to_have_text(AWKWARD)
    expect(person.page.locator(".guidelines")).to_have_text(NAME)
    for text in AWKWARD:
        person.page.get_by_label("Note").fill(text)
        person.page.keyboard.press("Enter")
        person.page.get_by_label("Find a class").fill(text)
        person.answer("Enter")
    person.status("saved")
    assert_nothing_was_rendered(person)

    person.open("queue", run)
    expect(person.page.locator("tbody tr")).to_have_count(len(AWKWARD))
    ids = person.page.locator("tbody td:nth-child(3)").all_inner_texts()
    assert sorted(ids) == sorted(f"{name}.png" for name in AWKWARD)
    run.jobs.run("movement")
    for kind in ("inspect", "explain"):
        run.jobs.run(kind, index=next(iter(run.report().find())).item())
    for path, query, text in [
        ("inspect", "", f"The model says {HTML}"),
        ("inspect", "&view=Why+the+model+answered", f"For {HTML}"),
        ("review", "&list=Bugs", f"Bug: it is {MARKDOWN}"),
        ("movement", "", HTML),
        ("dashboard", "", AWKWARD[5]),
        ("dashboard", "&tab=Where+it+fails", f" taken for {HTML}"),
    ]:
        person.open(path, run, query).see(text)
        assert_nothing_was_rendered(person)

    rows = read_csv(person.download("Download CSV"))
    assert [row["note"] for row in rows] == [text.replace("=1", "'=1") for text in AWKWARD[1:]]
    assert {(row["labeler"], row["predicted_name"]) for row in rows} == {(NAME, HTML)}


def test_without_accounts_only_this_computer_is_served(visit, server):
    request = visit("one").page.request
    assert request.get(server.url).status == 200
    for headers in (
        {"Host": "labels.example"},
        {"X-Forwarded-For": "127.0.0.2"},
        {"Origin": "http://127.0.0.1:1"},
    ):
        assert request.get(server.url, headers=headers).status == 403
    sent_on = request.post(
        f"{server.url}/sign-in?next=//labels.example", form={"name": "one"}, max_redirects=0
    )
    assert sent_on.headers["location"] == "/"
