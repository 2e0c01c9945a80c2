"""The built wheel, installed outside the checkout."""

import os
import shutil
import subprocess
import sys
import sysconfig
import urllib.request
import zipfile
from pathlib import Path

import pytest

from benchmarks.app_server import AppServer
from setup import FOLDERS
from tests.support import read_csv

ROOT = Path(__file__).parents[1]


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    source = tmp_path_factory.mktemp("source")
    for folder in FOLDERS.values():
        shutil.copytree(
            ROOT / folder, source / folder, ignore=shutil.ignore_patterns("__pycache__")
        )
    for name in ("pyproject.toml", "setup.py", "README.md"):
        shutil.copy(ROOT / name, source)
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", source]
    subprocess.run(build, check=True, capture_output=True)
    return next((source / "dist").glob("*.whl"))


def test_the_wheel_holds_every_file_under_the_projects_own_names(wheel):
    packed = {name for name in zipfile.ZipFile(wheel).namelist() if ".dist-info/" not in name}
    assert packed == {
        f"{package}/{path.relative_to(ROOT / folder).as_posix()}"
        for package, folder in FOLDERS.items()
        for path in (ROOT / folder).rglob("*")
        if path.is_file() and "__pycache__" not in path.parts
    }
    assert all(name.startswith("certpri_") for name in packed)
    assert sum(path.stat().st_size for path in (ROOT / "assets").glob("*.*")) < 5_000_000


def test_the_installed_commands_work(wheel, tmp_path, monkeypatch):
    site = tmp_path / "site"
    install = [sys.executable, "-m", "pip", "install", "--no-deps", "--no-index", "--target"]
    subprocess.run([*install, site, wheel], check=True, capture_output=True)
    # With -S no .pth file is read, so the dependencies are found and the checkout is not.
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join([str(site), sysconfig.get_path("purelib")]))
    command = [sys.executable, "-S", str(site / "bin" / "certpri")]
    demo = [site / "certpri_demo" / name for name in ("fashion-cnn.pt2", "fashion-mnist-2000.npz")]
    rank = [*command, "rank", *demo, "--refine=0", "--out=ranking.csv"]
    subprocess.run(rank, check=True, cwd=tmp_path)
    assert len(read_csv(tmp_path / "ranking.csv")) == 2000

    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with AppServer(tmp_path / "workspace", command=command) as server:
        assert b"Your name" in opener.open(f"{server.url}/sign-in").read()
        assert b"class Desk" in opener.open(f"{server.url}/desk/card/desk.js").read()
