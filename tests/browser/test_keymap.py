"""A key means one thing: what it does follows from the screen, and never from timing."""

import time

import numpy as np
import pytest
from playwright.sync_api import expect

from benchmarks.subjects.class_names import EMOTIONS, imagenet_names
from certpri_core.errors import InputError
from certpri_core.tasks.typed_numbers import typed_number
from tests.browser.visitor import (
    AGREE,
    BLIND,
    GRID,
    HISTORY,
    LOOK_SECONDS,
    NEXT_PAGE,
    NOTE,
    UNDO,
    labels_of,
)
from tests.support import linear

# None is a refusal.
TYPED_NUMBERS = {
    "12,5": 12.5,
    "-0,125": -0.125,
    "3.142": 3.142,
    "123456": 123456,
    "1 250": 1250,
    "1,234.5": 1234.5,
    "1.234,5": 1234.5,
    "1e3": 1000,
    "1 25": None,
    "1,250": None,
    "1,2,3": None,
    "12.5.": None,
    "wrong": None,
    "1e200": None,
}


def events_of(labeler, run):
    labeler.status("saved")
    with run.report().queue.rows() as rows:
        return [(e.input_index, e.kind, e.value, e.note) for e in rows.all_events()]


def sets_run(served, names, name):
    """Every input is predicted as the first two classes."""
    x = np.tile(np.linspace(-1, -9, len(names), dtype=np.float32), (40, 1))
    x[:, :2] = 3, 2
    options = {"task": "multilabel", "classes": names, "refine": 0, "name": name}
    return served.create_run(linear(np.eye(len(names))), x, **options)


def test_imagenets_names_each_label_their_input_and_nothing_else(visit, new_run):
    names, random = imagenet_names(), np.random.default_rng(19)
    run = new_run(40, len(names), class_names=names)
    hard = ["bubble", "nail", "umbrella", "sax", "cardigan", "Cardigan", "jack-o'-lantern"]
    wanted = [*map(names.index, hard), *random.choice(len(names), 12).tolist()]
    labeler = visit("one").open("label", run)
    for place, value in enumerate(wanted):
        assert labeler.shown() == place
        labeler.type(f"{names[value]}\n", random.uniform(0.06, 0.9), wait=place == 1)
    labeler.shown(), labeler.type("crane")
    expect(labeler.page.locator(".class bdi")).to_contain_text(["crane (134)", "crane (517)"])
    labeler.press("ArrowDown", "Enter")
    labeler.answer(1)  # the likeliest class still has its digit
    expected = [(place, "label", value, None) for place, value in enumerate([*wanted, 517, 0])]
    assert events_of(labeler, run) == expected


def test_each_emotion_joins_the_set_and_undo_brings_back_the_set_and_the_note(visit, served):
    run, random = sets_run(served, EMOTIONS, "emotions"), np.random.default_rng(19)
    labeler = visit("one").open("label", run)
    page, expected = labeler.page, []
    for value in [1, 2, *random.choice(len(EMOTIONS), 6).tolist()]:
        index = labeler.shown()
        labeler.type(f"{EMOTIONS[value]}\n\n", random.uniform(0.06, 0.9), wait=False)
        expected.append((index, "label", sorted({0, 1, value}), None))
    assert events_of(labeler, run) == expected

    index = labeler.shown()
    labeler.type("joy\namusement"), labeler.press("Shift+Enter", NOTE), labeler.type("mixed\n")
    labeler.answer("Enter"), labeler.shown()
    labeler.press(NOTE), labeler.type("for the next\n")
    labeler.press(UNDO)
    assert labeler.shown() == index
    expect(page.locator(".class[aria-pressed=true] bdi")).to_have_text(["admiration", "joy"])
    expect(page.get_by_label("Note")).to_have_value("mixed")
    labeler.answer("Enter")
    expect(page.get_by_label("Note")).to_have_value("for the next")
    assert events_of(labeler, run)[-1] == (index, "label", [0, 17], "mixed")


def test_no_letter_undoes_or_answers_and_a_name_after_undo_goes_to_that_input(visit, new_run):
    run = new_run(20, class_names=["tabby", "urchin", "wolf"])
    labeler = visit("one").open("label", run)
    for key in (1, 2, 1):
        labeler.answer(key)
    given = events_of(labeler, run)
    labeler.type("abcdefghijklmnopqrstuvwxyz 12\n", 0.02)
    labeler.see("Not saved: no class matches")
    labeler.press("Escape", "q", "Backspace", 7)
    labeler.see("No class has the key 7")
    assert events_of(labeler, run) == given
    labeler.press(UNDO), labeler.shown(), labeler.type("tabby\n", 0.06)
    labeler.status("saved")
    assert labels_of(run) == {0: 1, 1: 2, 2: 0}

    # The input stays under a half-typed name, even when it is decided elsewhere meanwhile.
    assert labeler.shown() == 3
    labeler.type("wo")
    run.decide("3", "urchin", lead="lead")
    with labeler.page.expect_response("**/sync"):
        labeler.page.evaluate("dispatchEvent(new Event('focus'))")
    labeler.type("lf\n")
    labeler.see("A lead has already decided an input that you just changed")
    assert events_of(labeler, run)[-1] == (3, "label", 2, None)
    assert labels_of(run)[3] == 1


@pytest.mark.parametrize(
    ("names", "keys", "expected"),
    [
        (["1", "2", "3", "4", "5"], "0 1 5", ["1", "5"]),
        (["none", "level 2", "level 1"], "1 2 0", ["level 1", "level 2", "none"]),
        (["2 stars", "1 star", "3D printer"], "1 Enter 3 D Enter", ["1 star", "3D printer"]),
        ([str(19 - at) for at in range(20)], "1 7 Enter 1 Enter", ["17", "1"]),
        ([f"Class {at}" for at in range(20)], "1 2 Enter 3 Enter", ["Class 12", "Class 3"]),
        (["-2", "-1", "0", "+1", "+2"], "+ 2 Enter 0 Enter", ["+2", "0"]),
    ],
    ids=["ratings", "levels", "names that go on", "numbers", "many", "signs"],
)
def test_a_digit_never_gives_another_class_than_it_names(visit, new_run, names, keys, expected):
    run = new_run(12, len(names), class_names=names)
    labeler = visit("one").open("label", run)
    for key in keys.split():
        labeler.answer(key)
    assert [names[value] for _, _, value, _ in events_of(labeler, run)] == expected


def test_undo_shows_the_input_that_it_changed_and_the_cursor_spares_answers(visit, new_run):
    run = new_run(60, 10)
    labeler = visit("one").open("label", run)
    page = labeler.page
    tile = lambda index: page.locator(f".tiles figure[data-index='{index}']")  # noqa: E731
    labeler.answer(1), labeler.answer(2), labeler.press(HISTORY)
    tile(0).click(), labeler.press(3, "Alt+o"), labeler.status("saved")
    page.reload()
    labeler.status("saved"), labeler.answer(UNDO)
    labeler.see("Undone: Class 3. It is Class 1 again.")
    expect(page.get_by_role("option", selected=True)).to_have_attribute("data-index", "0")
    labeler.press(4, GRID)
    expect(page.locator(".tiles figure")).to_have_count(24)

    tile(3).click(), labeler.press(5)
    tile(2).click(), labeler.press(6, 7)  # the cursor steps over 3
    labeler.press("ArrowLeft", 8)
    labeler.see("that one is answered")
    tile(6).click(modifiers=["Shift"]), labeler.press(9), labeler.status("saved")
    expected = {0: 4, 1: 2, 2: 6, 3: 5, 4: 7}
    assert labels_of(run) == expected | {5: 9, 6: 9}

    labeler.press(NEXT_PAGE, "Alt+o", UNDO)
    expect(page.get_by_role("option", selected=True)).to_have_count(2)
    labeler.press(AGREE), labeler.status("saved")
    assert labels_of(run) == expected | {5: 0, 6: 0}


def test_quick_clicks_count_and_a_double_click_is_refused_aloud(visit, new_run):
    run = new_run(20)
    labeler = visit("one").open("label", run)
    page = labeler.page
    labeler.shown()  # which redraws the buttons
    box = page.get_by_role("button", name="Class 2").bounding_box()
    session = page.context.new_cdp_session(page)

    def click(count, stamp):
        event = {"x": box["x"] + 9, "y": box["y"] + 9, "button": "left", "clickCount": count}
        for kind in ("mousePressed", "mouseReleased"):
            session.send("Input.dispatchMouseEvent", event | {"type": kind, "timestamp": stamp})

    for count in (1, 2, 3):  # the system counts clicks within 500 ms as one series
        labeler.shown(), time.sleep(LOOK_SECONDS + 0.08)
        click(count, stamp := time.time())
    labeler.shown(), click(4, stamp + 0.19)
    labeler.see("the second click of a double click")
    labeler.status("saved")
    assert labels_of(run) == {0: 2, 1: 2, 2: 2}


def test_the_desk_and_review_read_a_number_alike_and_show_it_as_typed(visit, served):
    x = np.linspace(-1e6, 1e6, 20, dtype=np.float32)[:, None]
    run = served.create_run(linear([[1.0]]), x, task="regression", name="numbers")
    labeler = visit("one").open("label", run)
    expected = {}
    for text, number in TYPED_NUMBERS.items():
        index = labeler.shown()
        labeler.type(f"{text}\n", 0.01)
        if number is None:
            with pytest.raises(InputError) as refusal:
                typed_number(text)
            labeler.see(f"Not saved: {refusal.value}")
            labeler.press("Escape")
        else:
            assert typed_number(text) == number
            labeler.see(f"Last answer: {number}")
            expected[index] = number
    labeler.status("saved")
    assert labels_of(run) == expected

    labeler.open("review", run, "&list=Bugs")
    for text, said in [("1,250", "could be 1.25 or 1250"), ("1234567,25", "decided: 1234567.25.")]:
        labeler.page.get_by_label("True value").fill(text)
        labeler.click("Decide"), labeler.see(said)
    assert 1234567.25 in labels_of(run).values()


def test_a_tablet_shows_every_control_at_a_fingers_size(browser, server, served):
    run = sets_run(served, EMOTIONS, "tablet")
    run.set_policy(guidelines="Read it twice. " * 60)
    context = browser.new_context(viewport={"width": 1024, "height": 768}, has_touch=True)
    page = context.new_page()
    page.request.post(f"{server.url}/sign-in", form={"name": "one"})
    page.goto(f"{server.url}/label?run={run.id}")
    expect(page.locator(".stage[data-shown]")).to_be_in_viewport(ratio=1)
    for control in page.locator(".desk button:not(.class), .desk input").all():
        expect(control).to_be_in_viewport(ratio=1)
        assert control.bounding_box()["height"] >= 44
    for button in page.locator(".desk button:not(.class)").all():
        expect(button.locator("kbd")).not_to_be_empty()
    time.sleep(LOOK_SECONDS)
    page.get_by_role("button", name="anger").tap()
    page.get_by_role("button", name="Save: admiration, amusement, anger").tap()
    expect(page.locator(".count")).to_have_text("Your labels: 1")
    context.close()


def test_notes_and_sets_stay_with_their_tiles(visit, served):
    run = sets_run(served, EMOTIONS[:4], "tiles")
    labeler = visit("one").open("label", run)
    tiles, first = labeler.page.locator(".tiles figure"), labeler.shown()
    labeler.press(3, NOTE), labeler.type("blurry\n"), labeler.press(GRID)
    expect(tiles).to_have_count(24)
    labeler.press("ArrowRight", "ArrowLeft")
    labeler.see("Save: admiration, amusement, annoyance")
    tiles.nth(1).click(), tiles.nth(0).click(), labeler.press(2)
    labeler.press(NOTE), labeler.see("Leave the note"), labeler.type("both\n")
    labeler.press("Shift+Enter"), labeler.see("needs a marked match")
    labeler.see("Save: anger, for 2 inputs"), labeler.press("Enter")
    second = int(tiles.nth(1).get_attribute("data-index"))
    assert events_of(labeler, run) == [
        (first, "label", [2], "blurry both"),
        (second, "label", [2], "both"),
    ]


def test_no_message_and_no_long_name_moves_a_button(visit, new_run):
    run = new_run(20, class_names=["a long name " * 8, "dog", "fox"])
    labeler = visit("one").open("label", run)
    page, fox = labeler.page, labeler.page.get_by_role("button", name="2 fox")
    labeler.answer(BLIND), labeler.status("saved")
    before = fox.bounding_box()["y"]
    page.route("**/sync", lambda route: route.abort())
    labeler.answer(1), labeler.see("No connection")
    assert fox.bounding_box()["y"] == before
    enter = page.locator(".enter").bounding_box()
    labeler.press(BLIND), labeler.see("Agree: a long name")
    assert page.locator(".enter").bounding_box() == enter
