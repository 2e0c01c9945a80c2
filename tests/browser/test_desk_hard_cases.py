"""The desk with many classes, long texts, sets of classes, slips of the hand and no mouse."""

import json
import re

import numpy as np
import pytest
import torch
from axe_playwright_python.sync_playwright import Axe
from PIL import Image
from playwright.sync_api import expect

from certpri_core.labeling.verdict import Status
from tests.browser.visitor import AGREE, BLIND, GRID, HISTORY, WRONG, labels_of
from tests.support import linear, wait_until

NAMES = ["tench", "Cardigan", "streetcar", "car wheel", "sports car", "sax", "hammerhead", "auk"]
NAMES += [f"kind {first}{second}" for first in "abcdefghijkl" for second in "abcdefghijklmnop"]
HOST = "[data-testid=stBidiComponentIsolated]"


def saved_answers(labeler, run):
    """Return every answer that was given and not taken back."""
    labeler.status("saved")
    return {past["card"]["index"]: past["value"] for past in run.desk("one").history()}


def assert_accessible(page):
    found = Axe().run(page, context={"include": [{"fromShadowDom": [HOST, ".desk"]}]}).response
    faults = [(v["id"], node["html"][:120]) for v in found["violations"] for node in v["nodes"]]
    assert faults == [] and "color-contrast" in {rule["id"] for rule in found["passes"]}


def test_a_key_that_comes_too_soon_labels_nothing(visit, new_run):
    run = new_run(20)
    labeler = visit("one").open("label", run)
    labeler.shown()
    labeler.type("12", gap=0.06)
    labeler.see("Too quick")
    labeler.see("Agree: Class 0")
    labeler.press("?", "2")
    labeler.see("the list of keys covered the input")

    labeler.page.get_by_role("button", name="Class 2").focus()
    labeler.see("Press “Class 2”")
    assert [labeler.answer("Enter"), labeler.answer("Enter"), labeler.answer(WRONG)] == [1, 2, 3]
    assert saved_answers(labeler, run) == {0: 1, 1: 2, 2: 0, 3: None}
    assert run.report().ledger.status[3] == Status.BUG

    labeler.open("review", run, "&list=To+name").see("Bug: not named yet")
    labeler.page.get_by_label("Your decision").click()
    labeler.page.get_by_role("option", name="1").click()
    labeler.click("Decide")
    labeler.see("There are none.")
    assert labels_of(run)[3] == 1
    labeler.open("dashboard", run, "&tab=Team")
    labeler.page.get_by_text("Too fast is under 1 s").scroll_into_view_if_needed()
    expect(labeler.page.locator("td", has_text=re.compile("^25% of 4")).last).to_be_attached()


def test_many_classes_are_searched_and_shown_by_example(visit, new_run, tmp_path):
    classes = [{"name": name} for name in NAMES]
    classes[6] |= {"synonyms": ["shovelhead"], "description": "A shark with a flat skull"}
    (tmp_path / "classes.json").write_text(json.dumps(classes))
    run = new_run(20, len(NAMES), class_names=tmp_path / "classes.json")
    labeler = visit("one").open("label", run)
    page, listed = labeler.page, labeler.page.locator(".class bdi")
    field = page.get_by_label("Find a class")
    labeler.shown()
    labeler.type("sax")
    expect(field).to_have_value("sax")
    assert (labeler.shown(), saved_answers(labeler, run)) == (0, {})
    field.fill("car")
    expect(listed).to_have_text(["sports car", "car wheel", "Cardigan", "streetcar"])
    for query in ("hamerhead", "hammrehaed", "shovel", "flat shark", "hammer head", "6"):
        field.fill(query)
        expect(listed.first).to_have_text("hammerhead")
    labeler.see("A shark with a flat skull")
    field.fill("kind")
    labeler.see("192 matches")
    wait_until(lambda: listed.last.scroll_into_view_if_needed() or listed.count() == 192)

    labeler.press("Escape", BLIND)
    labeler.see("Blind: the model's prediction is hidden")
    expect(field).to_have_value("")
    expect(field).not_to_be_focused()
    labeler.type("auk\n")
    labeler.press(BLIND)
    labeler.answer(1)
    assert saved_answers(labeler, run) == {0: 7, 1: 0}
    labeler.press("/"), field.fill("auk")
    labeler.see("Examples of auk")
    expect(page.locator(".examples .view")).to_have_count(1)


@pytest.mark.parametrize("classes", [4, 28])
def test_a_set_starts_from_the_models_and_is_toggled(visit, served, classes):
    x = np.tile(np.linspace(-1, -9, classes, dtype=np.float32), (30, 1))
    x[:, :2] = 3, 2
    names = [f"mood{chr(97 + at % 26) * (1 + at // 26)}" for at in range(classes)]
    options = {"task": "multilabel", "classes": names, "refine": 0, "name": f"sets of {classes}"}
    run = served.create_run(linear(np.eye(classes)), x, **options)
    labeler = visit("one").open("label", run)
    page, on = labeler.page, labeler.page.locator(".class[aria-pressed=true] bdi")
    key = [str(at + (classes > 10)) for at in range(4)]  # among many, 1 is the likeliest
    labeler.shown()
    expect(on).to_have_text(names[:2])
    expect(page.get_by_role("button", name="Wrong")).to_have_count(0)
    order = [labeler.answer("Enter")]
    labeler.press(key[1], key[3])
    order.append(labeler.answer("Enter"))
    labeler.press(key[0], key[1])
    order.append(labeler.answer("Enter"))
    expected = [[0, 1], [0, 3], []]

    labeler.press(BLIND)
    expect(on).to_have_count(0)
    labeler.press("Enter"), labeler.see("Save: None of the classes")  # which saves nothing yet
    labeler.type("moodz\n") if classes > 10 else labeler.press(2)
    expected.append([25 if classes > 10 else 2])
    expect(on).to_have_text([names[expected[-1][0]]])
    assert_accessible(page)
    order.append(labeler.answer("Enter"))

    labeler.press(BLIND, GRID)
    tiles = page.locator(".tiles figure")
    expect(tiles).to_have_count(24)
    order += [int(tiles.nth(at).get_attribute("data-index")) for at in (0, 1)]
    labeler.press(key[2], "Enter", "Enter")
    expected += [[0, 1, 2], [0, 1]]
    assert saved_answers(labeler, run) == dict(zip(order, expected, strict=True))

    labeler.press(HISTORY)
    page.locator(f".tiles .answered[data-index='{order[1]}']").click()
    expect(on).to_have_text([names[0], names[3]])
    labeler.press(key[0], "Enter")
    wait_until(lambda: labels_of(run)[order[1]] == [3])


def test_a_long_text_scrolls_and_shows_its_cut_and_its_weighty_words(visit, served, tmp_path):
    (tmp_path / "words.txt").write_text("<pad>\n<unk>\nfilm\n<b>\n")
    text = "🎬 <b> " + "film " * 48 + "unread " * 3000
    (tmp_path / "texts.csv").write_text(f"text\n{text}\nfilm\n{text}\n", encoding="utf-8")
    torch.manual_seed(0)
    model = torch.nn.Sequential(
        torch.nn.Embedding(4, 2), torch.nn.Flatten(), torch.nn.Linear(100, 2)
    )
    options = {"tokenizer": tmp_path / "words.txt", "max_tokens": 50, "refine": 0, "name": "long"}
    run = served.create_run(model, tmp_path / "texts.csv", **options)
    run.label("1", 0, labeler="two")
    labeler = visit("one").open("label", run)
    index, stage = labeler.shown(), labeler.page.locator(".stage")
    assert (
        stage.locator(".cut").evaluate("cut => cut.previousSibling.data").split()
        == text.split()[:50]
    )
    tops = []
    for key in ("PageDown", "Space", "End", "PageUp", "Home"):
        labeler.press(key)
        tops.append(stage.evaluate("stage => stage.scrollTop"))
    assert 0 == tops[4] < tops[0] < tops[1] < tops[3] < tops[2]
    assert_accessible(labeler.page)

    run.jobs.run("inspect", index=index), run.jobs.run("explain", index=index)
    labeler.open("inspect", run, f"&input={index}&view=Why+the+model+answered").see(
        "Integrated gradients"
    )
    expect(labeler.page.locator(".words")).to_contain_text("<b> film")
    labeler.see("Nearest first, among 1,")
    expect(labeler.page.locator(".gallery .view-text")).to_have_count(3)  # whole, as read, nearest


def test_the_crop_is_marked_and_the_desk_is_accessible_in_both_themes(visit, served, tmp_path):
    (tmp_path / "photos").mkdir()
    for number in range(6):
        Image.new("RGB", (32, 16), (40 * number, 90, 0)).save(tmp_path / f"photos/{number}.png")
    torch.manual_seed(0)
    model = torch.nn.Sequential(torch.nn.Flatten(), torch.nn.Linear(3 * 8 * 8, 12))
    options = {"resize": "16", "crop": "8", "refine": 0, "name": "photos", "guidelines": "Look."}
    run = served.create_run(model, tmp_path / "photos", **options)
    labeler = visit("one")
    page = labeler.page
    for theme, ink in (("light", "rgb(23, 35, 42)"), ("dark", "rgb(230, 237, 240)")):
        page.emulate_media(color_scheme=theme)
        labeler.open("label", run).shown()
        expect(page.locator(".desk")).to_have_css("color", ink)
        expect(page.locator(".stage .dashes")).to_have_attribute("d", "M12 4H20V12H12Z")
        labeler.press("?", "1", "?")
        labeler.status("saved")
        assert_accessible(page)
        labeler.press("Escape", GRID, AGREE, "ArrowRight")
        current = page.get_by_role("option", selected=True)
        expect(current).to_have_attribute("aria-current", "true")
        grid = page.get_by_role("listbox")
        expect(grid).to_have_attribute("aria-activedescendant", current.get_attribute("id"))
        labeler.status("saved")
        assert_accessible(page)


def test_a_run_without_a_model_says_why_its_pages_are_empty(visit, served, tmp_path):
    np.save(tmp_path / "logged.npy", np.random.default_rng(0).dirichlet([1, 1, 1], 8))
    run = served.create_run(tmp_path / "logged.npy", None, name="logged")
    lead = visit("one")
    lead.open("inspect", run).see("all come from running the model")
    lead.open("movement", run).see("there are no layers")
    assert [run.jobs.latest(kind) for kind in ("explain", "inspect", "movement")] == [None] * 3


def test_second_and_third_labels_are_blind(visit, new_run):
    run = new_run(40, goal="accuracy", recheck=True)
    first = run.next_item("one")
    run.label(first.id, 1, labeler="one")
    for name, key in (("two", 2), ("three", 2)):
        labeler = visit(name).open("label", run)
        labeler.see("Blind: the model's prediction is hidden.")
        wrong = labeler.page.get_by_role("button", name="Wrong, class unknown")
        expect(wrong).to_be_disabled()
        assert labeler.answer(key) == first.index
        labeler.status("saved")
        expect(wrong).to_be_enabled()
    [entry] = run.report().entries([first.index])
    assert (entry.status, entry.state.value) == (Status.BUG, 2)
