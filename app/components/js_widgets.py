"""Mounts the JavaScript in app/desk: the labeling desk, galleries, downloads and links."""

import hashlib
import json
import uuid
from collections.abc import Iterable, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import streamlit as st

from certpri_core.datasets.shared_types import Preview
from certpri_core.run import Run


@cache
def _component() -> Any:
    code = (Path(__file__).parents[1] / "desk" / "streamlit_mount.js").read_text(encoding="utf-8")
    return st.components.v2.component("certpri_card", js=code)


def show_desk(run: Run, labeler: str, chosen: list[int] | None) -> None:
    scheme = run.desk(labeler).scheme()
    _mount("desk", {"run": run.id, "labeler": labeler, "scheme": scheme, "chosen": chosen}, "desk")


def show_unsent_answers(runs: Iterable[Run], labeler: str) -> None:
    names = {run.id: run.name for run in runs}
    _mount("unsent_answers", {"labeler": labeler, "runs": names}, "unsent")


def gallery(
    items: Iterable[tuple[int, Preview, Sequence[str]]],
    layout: str,
    key: str,
    *,
    columns: Sequence[str] = (),
    opens: Run | None = None,
) -> None:
    """Show inputs, each with lines of text, as a "table", a "strip" or one "large" view.

    With `opens`, a click leads to that run's Inspect page.
    """
    content = {
        "layout": layout,
        "columns": list(columns),
        "items": [{"index": int(i), "preview": p, "texts": list(texts)} for i, p, texts in items],
        "opens": opens and f"/inspect?run={opens.id}&input=",
    }
    _mount("gallery", content, key)


def download_button(label: str, run: Run, sheet: str, file: str, *, primary: bool = False) -> None:
    """Offer a sheet of `web.download_routes`, made for the fields as they are at the click."""
    content = {"label": label, "url": f"/download/{run.id}/{sheet}", "file": file}
    _mount("download", {**content, "primary": primary}, f"download-{sheet}")


def rank_steps(rank: int, last: int) -> None:
    """Show a field and two buttons, which put the `rank` that they lead to in the URL."""
    _mount("rank_steps", {"rank": rank, "last": last}, "steps", width="content")


def navigate(url: str) -> None:
    _mount("navigation", {"url": url}, f"go-{uuid.uuid4().hex}")


def _mount(module: str, content: dict[str, Any], key: str, width: str = "stretch") -> None:
    version = hashlib.sha256(json.dumps(content).encode()).hexdigest()
    _component()(
        data={"module": module, "content": content, "version": version}, key=key, width=width
    )
