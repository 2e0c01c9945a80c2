"""Prints each dependency, pinned to the lowest version that pyproject.toml allows."""

import re
import tomllib
from pathlib import Path

EXTRAS = ["onnx"]


def pins():
    project = tomllib.loads(Path("pyproject.toml").read_text())["project"]
    extras = [line for name in EXTRAS for line in project["optional-dependencies"][name]]
    bounds = (re.match(r"([^<>=]+)>=([\d.]+)", line) for line in project["dependencies"] + extras)
    return [f"{bound[1]}=={bound[2]}" for bound in bounds]


if __name__ == "__main__":
    print(*pins(), sep="\n")
