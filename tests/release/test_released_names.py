"""What a release offered must keep working. COMMIT.json is `interface.described` at that commit."""

import json
from pathlib import Path

import pytest

from tests.release.imports import BY_NAME, WITH_MEMBERS, imported
from tests.release.interface import described


@pytest.mark.parametrize("release", ["5067c9b", "dc532b0"])
def test_every_released_name_is_still_offered(release):
    offered, pinned = described(), Path(__file__).with_name(f"{release}.json").read_text("utf-8")
    for kind, facts in json.loads(pinned).items():
        assert set(facts) - set(offered[kind]) == set()


def test_every_released_import_works():
    assert all(imported(path) for path in [*WITH_MEMBERS, *BY_NAME])
