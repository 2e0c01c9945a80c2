import time

import numpy as np
from playwright.sync_api import expect

from tests.browser.visitor import (
    AGREE,
    GRID,
    HISTORY,
    LOOK_SECONDS,
    NEXT_PAGE,
    NOTE,
    SKIP,
    UNDO,
    UNUSABLE,
    WRONG,
    Visitor,
    labels_of,
)
from tests.support import linear, wait_until

# Notes what is on screen at each key press, before the desk hears of it.
WITNESS = """
window.witnessed = [];
addEventListener("keydown", (event) => {
  const shown = window.stage?.dataset.shown;
  if (shown !== undefined) witnessed.push([Number(shown), Number(event.key)]);
}, true);
"""
COUNT_DIALOGS = """() => new MutationObserver(() => {
  window.dialogs = (window.dialogs ?? 0) + document.querySelectorAll("[role=dialog]").length;
}).observe(document.body, { childList: true, subtree: true })"""


def witnessed_desk(visit, run):
    labeler = visit("one")
    labeler.page.add_init_script(WITNESS)
    labeler.open("label", run).shown()
    labeler.page.locator(".stage").evaluate("stage => { window.stage = stage }")
    return labeler


def test_100_keys_as_quick_as_anyone_sees_each_land_on_the_input_shown(visit, new_run):
    run = new_run(150, 10)
    labeler = witnessed_desk(visit, run)
    keys = np.random.default_rng(0).integers(10, size=100).tolist()
    for key in keys:
        labeler.answer(key)  # on a busy machine it waits for the input, as a person would
    labeler.status("saved")
    assert labels_of(run) == dict(labeler.page.evaluate("witnessed")) == dict(enumerate(keys))


def test_a_burst_and_a_held_key_label_nothing_unseen(visit, new_run):
    run = new_run(150)
    labeler = witnessed_desk(visit, run)
    page = labeler.page
    time.sleep(LOOK_SECONDS)
    page.evaluate("for (const key of '1222') dispatchEvent(new KeyboardEvent('keydown', {key}))")
    assert labeler.shown() == 1
    for _ in range(5):  # Playwright marks all but the first as repeats
        time.sleep(LOOK_SECONDS)
        page.keyboard.down("2")
        labeler.shown()
    time.sleep(LOOK_SECONDS)
    page.keyboard.press("0")
    labeler.see("2 is still down")
    page.evaluate("dispatchEvent(new KeyboardEvent('keydown', {key: '2', code: 'Digit2'}))")
    page.keyboard.up("2")
    labeler.status("saved")
    assert labels_of(run) == {0: 1, 1: 2}

    page.keyboard.type("012" * 20)
    labeler.status("saved")
    seen = [tuple(pair) for pair in page.evaluate("witnessed")]
    assert all(pair in seen for pair in list(labels_of(run).items())[2:])


def test_two_labelers_never_get_the_same_input(visit, new_run):
    run = new_run(20)
    first = visit("one").open("label", run)
    first.shown()
    second = visit("two").open("label", run)
    second.shown()
    expected = {}
    for _ in range(8):
        expected |= {first.answer(1): 1, second.answer(2): 2}
    second.see("held by others")
    skipped = first.answer(SKIP)
    assert second.answer(2) == skipped
    expected |= {skipped: 2} | {first.answer(1): 1 for _ in range(3)}
    for labeler in (first, second):
        labeler.see("Finished")
    assert labels_of(run) == expected and len(expected) == 20


def test_a_second_tab_moves_on_when_the_first_answers(visit, new_run, server):
    run = new_run()
    first = visit("one").open("label", run)
    second = Visitor(first.page.context, server).open("label", run)
    assert first.shown() == second.shown() == 0
    first.answer(1), first.answer(1), first.status("saved")
    expect(second.page.locator(".stage")).to_have_attribute("data-shown", "2")
    second.see("That input was labeled elsewhere")
    assert run.progress().labeled == 2


def test_labels_made_while_the_server_is_down_arrive_when_it_is_back(visit, new_run, server):
    run = new_run(40)
    labeler = visit("one").open("label", run)
    labeler.answer(1), labeler.status("saved")
    labeler.page.evaluate(COUNT_DIALOGS)
    server.kill()
    for key in (2, 0, 1, UNDO, 2):
        labeler.answer(key)
    labeler.status("offline")
    labeler.see("5 not saved")
    assert labels_of(run) == {0: 1}
    labeler.page.wait_for_function("window.dialogs > 0")  # Streamlit's, about the connection
    expect(labeler.page.get_by_role("dialog")).to_have_count(0)
    labeler.page.get_by_text("Your unsent answers are kept").click(trial=True)
    server.start()
    labeler.status("saved")
    assert labeler.answer(1) == 4
    labeler.status("saved")
    assert labels_of(run) == {0: 1, 1: 2, 2: 0, 3: 2, 4: 1}


def test_unsent_labels_survive_a_reload_and_a_lost_reply_counts_once(visit, new_run):
    run = new_run()
    labeler = visit("one").open("label", run)
    labeler.shown()
    labeler.page.route("**/sync", lambda route: (route.fetch(), route.abort()))
    labeler.answer(1), labeler.status("offline")
    labeler.page.unroute_all(behavior="wait")
    labeler.page.route("**/sync", lambda route: route.abort())
    labeler.answer(2)
    labeler.page.reload()
    labeler.status("offline")
    labeler.page.unroute_all(behavior="wait")
    labeler.status("saved")
    assert (labels_of(run), len(run.report().events(0)), labeler.shown()) == ({0: 1, 1: 2}, 1, 2)


def test_undo_notes_unusable_history_and_the_grid(visit, new_run):
    run = new_run(60, guidelines="Look twice.")
    labeler = visit("one").open("label", run)
    page = labeler.page
    labeler.see("Look twice.")
    page.keyboard.press("?"), labeler.see("agree with the model"), page.keyboard.press("Escape")
    labeler.press(NOTE), page.keyboard.type("sax 12\n")
    for key in (UNUSABLE, 1, 2, 2):
        labeler.answer(key)
    labeler.status("saved")
    page.reload()
    labeler.status("saved")
    labeler.answer(UNDO), labeler.answer(UNDO)
    assert labeler.answer(AGREE) == 2
    labeler.status("saved")
    assert labels_of(run) == {1: 1, 2: 0}
    assert (run.progress().unusable, run.report().events(0)[0].note) == (1, "sax 12")

    labeler.press(HISTORY)
    expect(page.locator(".tiles figure")).to_have_count(3)
    labeler.press("1")
    page.locator(".tiles figure[data-index='1']").click()
    page.keyboard.type("21")
    labeler.press(GRID)
    tiles = page.locator(".tiles figure")
    expect(tiles).to_have_count(24)
    tiles.nth(0).click(), tiles.nth(2).click(modifiers=["Shift"])
    labeler.press("1", AGREE)
    labeler.status("saved")
    assert labels_of(run) == {1: 2, 2: 0, 3: 1, 4: 1, 5: 1, 6: 0}
    page.keyboard.press(UNDO), page.keyboard.press(UNDO)
    labeler.status("saved")
    assert labels_of(run) == {1: 2, 2: 0}


def test_a_thousand_classes_are_found_by_key_or_by_typing(visit, new_run):
    run = new_run(8, 1000, class_names=[f"kind {number}x" for number in range(999)] + ["Zèbre"])
    labeler = visit("one").open("label", run)
    labeler.answer("Enter"), labeler.answer("/")
    labeler.type("zeb\n")
    labeler.status("saved")
    assert labels_of(run) == {0: 0, 1: 999}

    run.set_policy(blind=True)
    labeler.page.reload()
    labeler.see("Blind: the model's prediction is hidden")
    labeler.shown()
    expect(labeler.page.locator(".class")).to_have_count(0)
    labeler.type("kind 42x\n")
    wait_until(lambda: labels_of(run).get(2) == 42)


def test_a_regression_label_is_a_typed_number(visit, served):
    x = np.array([[1.0], [2.0], [3.0]], np.float32)
    run = served.create_run(linear([[1.0]]), x, task="regression", name="regression")
    labeler = visit("one").open("label", run)
    first = labeler.shown()
    labeler.type("-1,5"), labeler.press(NOTE), labeler.type("why\n")
    labeler.answer("Enter")
    second = labeler.answer(AGREE)
    labeler.status("saved")
    assert labels_of(run) == {first: -1.5, second: x[second, 0]}
    assert (run.progress().bugs, run.report().events(first)[0].note) == (1, "why")

    third = labeler.shown()
    labeler.type("250\n\n", 0.06)
    labeler.see("250 is far outside the model's predictions, 1 to 3")
    time.sleep(0.4)  # as long as it takes to read that
    assert labeler.answer("Enter") == third
    wait_until(lambda: labels_of(run).get(third) == 250)
    labeler.press(UNDO)
    expect(labeler.page.get_by_label("True value")).to_have_value("250")
    assert labeler.answer(WRONG) == third
    labeler.status("saved")
    assert (run.progress().bugs, third in labels_of(run)) == (2, False)
    labeler.press(UNDO)
    labeler.status("saved")

    run.archive()
    labeler.answer(AGREE)
    labeler.see("A lead has archived this run.")
    assert run.progress().labeled == 3


def test_the_grid_keeps_its_place_through_slow_replies_quick_keys_and_undo(visit, new_run):
    run = new_run(60, 10)
    labeler = visit("one").open("label", run)
    page, tiles, held_back = labeler.page, labeler.page.locator(".tiles figure"), []
    labeler.status("saved")
    page.route("**/sync", lambda route: held_back.append(route), times=1)
    page.keyboard.press(GRID)
    tiles.nth(5).click(), tiles.nth(7).click()
    wait_until(lambda: page.wait_for_timeout(10) or held_back)  # routes run inside such calls
    held_back[0].continue_()
    expect(tiles).to_have_count(24)
    labeler.press("3")
    page.evaluate(
        "[...'124'].map((key) => new KeyboardEvent('keydown', {key}))"
        ".forEach((event) => dispatchEvent(event))"
    )
    page.keyboard.press(UNDO), page.keyboard.press("5")
    labeler.status("saved")
    expected = {5: 3, 7: 3, 8: 1, 9: 2, 10: 5}
    assert labels_of(run) == expected

    labeler.press(NEXT_PAGE, UNDO, "6")
    labeler.status("saved")
    assert labels_of(run) == expected | {10: 6}


def test_closing_one_tab_leaves_the_others_inputs_held(visit, new_run, server):
    run = new_run(30)
    first = visit("one").open("label", run)
    second = Visitor(first.page.context, server).open("label", run)
    first.status("saved"), second.status("saved")
    with first.page.expect_response("**/sync", timeout=20_000):  # sooner than its own renewal
        second.page.goto("about:blank")
    assert run.next_item("two").id == "12"

    run.delete()
    first.answer(1)
    first.see("This run has been deleted.")
