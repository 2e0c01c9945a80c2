"""Drives the app in Chromium as a person would."""

import os
import re
import time

from playwright.sync_api import expect

PATIENCE_MS = int(os.environ.get("CERTPRI_PATIENCE_MS", 120_000))
LOOK_SECONDS = 0.17  # just slower than what the desk takes for a slip
AGREE, UNDO, SKIP, WRONG, UNUSABLE = "Enter", "Control+z", "Alt+k", "Alt+w", "Alt+x"
NOTE, BLIND, GRID, HISTORY, NEXT_PAGE = "Alt+n", "Alt+m", "Alt+g", "Alt+y", "Alt+p"
expect.set_options(timeout=PATIENCE_MS)


def only(locator):
    """Wait for a single match. While a page is being drawn, the first may be the wrong one."""
    expect(locator).to_have_count(1)
    return locator


class Visitor:
    def __init__(self, context, server):
        context.set_default_timeout(PATIENCE_MS)
        self.server, self.page, self.faults = server, context.new_page(), []
        self.page.on("pageerror", lambda error: self.faults.append(str(error)))
        self.page.on("dialog", self._on_dialog)
        self.page.on("websocket", lambda socket: setattr(self, "socket", socket))
        self.page.on("request", self._on_request)

    def sign_in(self, name, token):
        self.page.goto(f"{self.server.url}/sign-in" + (f"?token={token}" if token else ""))
        if name:
            self.page.get_by_label("Your name").fill(name)
            self.click("Continue")
        self.page.wait_for_url(re.compile(r":\d+/(\?run=\w+)?$"))

    def open(self, path, run, query=""):
        self.page.goto(f"{self.server.url}/{path}?run={run.id}{query}")
        return self

    def click(self, name):
        only(self.page.get_by_role("button", name=name)).click()

    def see(self, text):
        expect(self.page.get_by_text(text).first).to_be_visible()

    def metric(self, name):
        metrics = self.page.get_by_test_id("stMetric").filter(has_text=name)
        return metrics.first.get_by_test_id("stMetricValue")

    def upload(self, label, *paths):
        uploader = only(self.page.get_by_test_id("stFileUploader").filter(has_text=label))
        name = paths[-1].name.encode()
        # The file counts once the page has sent its name as the widget's value.
        with self.socket.expect_event("framesent", lambda frame: name in frame):
            uploader.locator("input").set_input_files(paths)
        expect(uploader).to_contain_text(paths[-1].stem[:7])
        self.settle()

    def settle(self):
        app = self.page.get_by_test_id("stApp")
        expect(app).to_have_attribute("data-test-script-state", "notRunning")

    def download(self, name):
        with self.page.expect_download() as started:
            self.click(name)
        return started.value.path().read_bytes()

    def shown(self):
        """Return the index of the input on the desk, once it is on screen."""
        return int(self.page.locator(".stage[data-shown]").get_attribute("data-shown"))

    def answer(self, key):
        index = self.shown()
        self.press(key)
        return index

    def press(self, *keys):
        """Press each key after a look at the screen, as a quick person would."""
        for key in map(str, keys):
            time.sleep(LOOK_SECONDS)
            self.page.keyboard.press(key)

    def type(self, text, gap=0.1, *, wait=True):
        """Send real keys whose time stamps lie `gap` apart, however busy the machine is.

        Without `wait` they are sent at once, with the stamps of that pace.
        """
        time.sleep(LOOK_SECONDS)
        session, start = self.page.context.new_cdp_session(self.page), time.time()
        for number, character in enumerate(text):
            key, stamp = {"\n": "Enter"}.get(character, character), start + number * gap
            code = f"Digit{key}" if key.isdigit() else f"Key{key.upper()}" if key.isalpha() else key
            event = {"key": key, "code": key if len(key) > 1 else code, "timestamp": stamp}
            time.sleep(max(0, stamp - time.time()) * wait)
            typed = character.replace("\n", "\r")
            session.send("Input.dispatchKeyEvent", event | {"type": "keyDown", "text": typed})
            session.send("Input.dispatchKeyEvent", event | {"type": "keyUp"})
        session.detach()

    def status(self, state):
        expect(self.page.locator(".status")).to_have_attribute("data-state", state)

    def _on_dialog(self, dialog):
        if dialog.type != "beforeunload":
            self.faults.append(f"a script ran: {dialog.message}")
        dialog.accept()

    def _on_request(self, request):
        if request.url.startswith("http") and not request.url.startswith(self.server.url):
            self.faults.append(f"the page asked for {request.url}")


def labels_of(run):
    report = run.report()
    entries = report.entries(report.ledger.in_serving_order())
    return {entry.index: entry.state.value for entry in entries if entry.state.value is not None}
