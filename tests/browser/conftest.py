import pytest

from benchmarks.app_server import AppServer, chromium, chromium_path
from certpri_core import Workspace
from tests.browser.visitor import Visitor
from tests.support import ladder_run, missing


@pytest.fixture(scope="module")
def browser():
    if chromium_path() is None:
        missing("Chromium on the PATH, or in CERTPRI_CHROMIUM")
    with chromium() as launched:
        yield launched


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    """The workspace that the module's server serves."""
    return Workspace(tmp_path_factory.mktemp("app") / "workspace")


@pytest.fixture(scope="module")
def server(served):
    with AppServer(served.folder) as running:
        yield running
    for run in served.runs():
        run.jobs.cancel()
    log = running.log.read_text("utf-8", "replace")
    assert "Traceback" not in log, log


@pytest.fixture
def new_run(served, request):
    return lambda *sizes, **options: ladder_run(served, *sizes, name=request.node.name, **options)


@pytest.fixture
def visit(browser, server):
    """Open a separate browser for a person, who signs in by name or by token."""
    visitors = []

    def open_browser(name=None, token=None):
        context = browser.new_context(viewport={"width": 1400, "height": 1000}, locale="en-US")
        visitors.append(Visitor(context, server))
        if name or token:
            visitors[-1].sign_in(name, token)
        return visitors[-1]

    yield open_browser
    for visitor in visitors:
        visitor.page.context.close()
    assert [fault for visitor in visitors for fault in visitor.faults] == []
