"""The manual's commands print what it shows, and its links and names lead somewhere."""

import contextlib
import os
import re
import shutil
import subprocess
import sysconfig
from pkgutil import resolve_name

import pytest
import yaml

from tests.manual.pages import PAGES, ROOT, examples_on, output_of

TUTORIAL = ROOT / "docs" / "tutorial.md"
VERSIONS = ROOT / "docs" / "guides" / "versions.md"
GUIDES = [page for page in PAGES if page.parent.name == "guides" and page != VERSIONS]
NUMBER = re.compile(r"-?\d[\d,]*(?:\.\d+)?(?:e-?\d+)?")
# A sign-in token, a batch's id, the curves that a tie redraws, and what depends on the devices.
UNREPEATABLE = re.compile(r"token=\S+|\b[0-9a-f]{8}\b|[▁-█]|\ncpu .*", re.DOTALL)


def by_name(page):
    return page.relative_to(ROOT).as_posix()


def follow(page):
    """Words must be the same. Figures may be off by a fifth, as another CPU can break a tie."""
    for example in examples_on(page):
        now, then = output_of(example), example.output
        if then.startswith("..."):
            then = then.removeprefix("...\n")
            now = now[now.index(then.split()[0]) :]
        now, then = (UNREPEATABLE.sub("", text) for text in (now, then))
        assert NUMBER.sub("#", now).split() == NUMBER.sub("#", then).split(), example.source
        if not example.varies:
            assert numbers_in(now) == pytest.approx(numbers_in(then), rel=0.2), example.source


def numbers_in(text):
    return [float(number.replace(",", "")) for number in NUMBER.findall(text)]


@pytest.fixture(scope="module")
def after_tutorial(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tutorial")
    (folder / "assets").symlink_to(ROOT / "assets")
    with contextlib.chdir(folder):
        follow(TUTORIAL)
    return folder


def test_the_tutorial_ends_with_bugs_and_a_report(after_tutorial):
    assert len((after_tutorial / "bugs.csv").read_text("utf-8").splitlines()) > 50
    assert "clothes" in (after_tutorial / "report.html").read_text("utf-8")


def test_the_versions_guide_and_its_ci_job_pass_one_model_and_block_the_other(tmp_path):
    (tmp_path / "assets").symlink_to(ROOT / "assets")
    with contextlib.chdir(tmp_path):
        follow(VERSIONS)
    workflow = yaml.safe_load(re.search("```yaml(.*?)```", VERSIONS.read_text("utf-8"), re.S)[1])
    [step] = workflow["jobs"]["accuracy"]["steps"]
    path = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])
    for name, model, status in (
        ("longer", "assets/fashion-cnn-v2.pt2", 0),
        ("pruned", "pruned.pt2", 3),
    ):
        variables = os.environ | {"PATH": path, "MODEL": model, "NAME": name}
        assert (
            subprocess.run(step["run"], shell=True, cwd=tmp_path, env=variables).returncode
            == status
        )
        assert ("<failure" in (tmp_path / "compare.xml").read_text("utf-8")) == bool(status)


@pytest.mark.parametrize(
    "page", [page for page in [PAGES[0], *GUIDES] if any(examples_on(page))], ids=by_name
)
def test_a_page_prints_what_it_shows(page, after_tutorial, tmp_path):
    with contextlib.chdir(shutil.copytree(after_tutorial, tmp_path / "copy", symlinks=True)):
        follow(page)


@pytest.mark.parametrize("page", PAGES, ids=by_name)
def test_links_lead_to_a_file_and_a_heading(page):
    for target, anchor in re.findall(r"]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        linked = page.parent / target if target else page
        assert linked.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_types_and_files_that_the_manual_names_exist():
    reference = (ROOT / "docs" / "reference" / "python.md").read_text("utf-8")
    types = re.findall(r"`((?:[a-z_]+\.)+[A-Z]\w+)`", reference.partition("## Data as")[0])
    assert len(types) > 5
    assert all(isinstance(resolve_name(f"certpri_core.{path}"), type) for path in types)

    guide = (ROOT / "docs" / "development.md").read_text("utf-8")
    paths = re.findall(r"`([\w/]+/[\w.]*)`", guide)
    missing = [
        p for p in paths if not (ROOT / p).exists() and not (ROOT / "certpri_core" / p).exists()
    ]
    assert paths
    assert missing == []
