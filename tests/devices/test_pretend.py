"""The pretend device changes its whole process, so its tests run in one of their own."""

import subprocess
import sys
from pathlib import Path


def test_everything_runs_on_a_pretend_gpu_as_on_the_cpu():
    files = sorted(Path(__file__).parent.glob("on_pretend_*.py"))
    command = [sys.executable, "-m", "pytest", "-q", "-Wignore", "-pno:cacheprovider", *files]
    root = Path(__file__).parents[2]
    ended = subprocess.run(
        command, capture_output=True, encoding="utf-8", errors="replace", cwd=root
    )
    assert ended.returncode == 0, ended.stdout[-20_000:] + ended.stderr[-2000:]
