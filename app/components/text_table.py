"""A table of text whose cells wrap. Streamlit's own would cut off long cells and last columns."""

import html
from collections.abc import Iterable, Mapping
from typing import Any

import streamlit as st

_STYLE = """<style>
.text-table { max-height: 32rem; overflow: auto }
.text-table table { width: 100%; border-collapse: collapse; font-size: .9rem }
.text-table :is(th, td) { padding: .3rem .6rem; border-bottom: 1px solid #8884; text-align: start;
  vertical-align: top; white-space: pre-wrap; overflow-wrap: anywhere; min-width: 4.5rem }
.text-table th { font-weight: 600; opacity: .75; overflow-wrap: normal }
</style>"""


def show_table(rows: Iterable[Mapping[str, Any]]) -> None:
    """Show rows that have the same keys. None stands as a dash."""
    if not (rows := list(rows)):
        return
    titles = "".join(f"<th>{html.escape(title)}</th>" for title in rows[0])
    body = "".join(f"<tr>{''.join(map(_cell, row.values()))}</tr>" for row in rows)
    table = f"<table><thead><tr>{titles}</tr></thead><tbody>{body}</tbody></table>"
    st.html(f'{_STYLE}<div class="text-table" tabindex="0">{table}</div>')


def _cell(value: Any) -> str:
    text = "–" if value is None else f"{value:,}" if type(value) is int else str(value)
    return f"<td><bdi>{html.escape(text)}</bdi></td>"
