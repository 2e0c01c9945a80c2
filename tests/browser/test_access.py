import pytest
from playwright.sync_api import expect

from tests.browser.visitor import Visitor, labels_of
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
    held = labeler.shown()
    served.accounts.revoke("two")
    assert run.next_item("another").index == held
    index = labeler.answer(2)
    labeler.see("You are signed out")
    assert index not in labels_of(run)
    labeler.sign_in(None, served.accounts.renew("two"))
    labeler.see("ladder: Saved 1 answer that had waited in this browser.")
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


def test_signing_out_ends_that_sign_in_in_every_tab_and_no_other(visit, served, server, run):
    token = served.accounts.add("boss", "lead")
    first, elsewhere = visit(token=token), visit(token=token)
    told, deaf = (Visitor(first.page.context, server) for _ in range(2))
    deaf.page.add_init_script("window.BroadcastChannel = class {}")  # the server must refuse too
    for tab in (told, deaf, elsewhere):
        tab.open("queue", run).see("Learn from the labels")
        tab.settle()
    first.page.get_by_role("link", name="Sign out").click()
    told.see("Open your personal sign-in link")
    deaf.page.get_by_text("Learn from the labels").click()
    deaf.see("You are signed out")
    assert run.policy.order == "fixed"
    elsewhere.page.get_by_role("link", name="Manage").click()
    elsewhere.see("Guidelines for labelers")


def test_runs_shows_answers_that_could_not_be_sent_and_no_status_code(visit, served, run):
    labeler = visit(token=served.accounts.add("three", "labeler")).open("label", run)
    labeler.status("saved")
    labeler.page.route("**/sync", lambda route: route.fulfill(status=502, body="Bad Gateway"))
    index = labeler.answer(2)
    labeler.page.get_by_role("link", name="Runs").click()
    labeler.see("ladder: 1 answer not saved yet. The server is not answering properly.")
    labeler.page.unroute_all(behavior="wait")
    labeler.see("Saved 1 answer")
    assert labels_of(run)[index] == 2
