import pytest
from playwright.sync_api import expect

from tests.browser.visitor import labels_of
from tests.support import ladder_run

LEADS_PAGES = ("new", "queue", "inspect", "movement", "dashboard", "review", "compare", "manage")


@pytest.fixture(scope="module")
def run(served):
    served.accounts.add("lead", "lead")
    return ladder_run(served, 40)


def test_a_labeler_signs_in_by_link_and_is_refused_the_leads_pages(visit, served, run):
    token = served.accounts.add("one", "labeler")
    labeler = visit(token=token)
    page = labeler.page
    labeler.click("Start labeling")
    labeler.answer(1), labeler.status("saved")
    assert token not in page.url and token not in page.evaluate("document.cookie")
    assert run.report().events(0)[0].labeler == "one"
    expect(page.get_by_role("link", name="Dashboard")).to_have_count(0)
    for path in LEADS_PAGES:
        labeler.open(path, run).see("Only a lead can do this")

    sync = f"{labeler.server.url}/desk/{run.id}/sync"
    decision = {"id": "0123456789", "index": 0, "kind": "decision", "value": 2}
    for message, status in [
        ({"labeler": "lead"}, 403),
        ({"labeler": "one", "chosen": [5], "count": 1}, 403),
        ({"labeler": "one", "actions": [decision]}, 400),
        ({"labeler": "one", "actions": "all"}, 400),
    ]:
        assert page.request.post(sync, data=message).status == status
    assert labels_of(run) == {0: 1}


def test_revoking_ends_an_open_desk_and_keeps_its_unsent_label(visit, served, run):
    labeler = visit(token=served.accounts.add("two", "labeler")).open("label", run)
    labeler.shown()
    served.accounts.revoke("two")
    index = labeler.answer(2)
    labeler.see("You are signed out")
    assert index not in labels_of(run)
    labeler.sign_in(None, served.accounts.renew("two"))
    labeler.open("label", run).status("saved")
    assert labels_of(run)[index] == 2


def test_once_there_are_accounts_a_name_or_a_wrong_link_lets_nobody_in(visit, server, run):
    stranger = visit()
    stranger.page.context.add_cookies(
        [{"name": "certpri_name", "value": "lead", "url": server.url}]
    )
    stranger.open("dashboard", run).see("Open your personal sign-in link")
    stranger.page.goto(f"{server.url}/sign-in?token=wrong")
    stranger.see("wrong or was revoked")
    for path in ("/media/file.csv", "/_stcore/host-config"):
        assert stranger.page.request.get(server.url + path).status == 401
    connects = """url => new Promise((done) => {
        const socket = new WebSocket(url);
        socket.onopen = () => done(true);
        socket.onerror = () => done(false);
    })"""
    assert not stranger.page.evaluate(connects, f"ws://127.0.0.1:{server.port}/_stcore/stream")
