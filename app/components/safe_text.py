"""Shows users' text safely. Streamlit would read most strings as Markdown."""

import html
import math
from collections.abc import Iterator
from contextlib import contextmanager

import streamlit as st

from certpri_core.errors import CertPriError

from .field_names import in_form_words

_COLORS = {"error": "#ff4b4b", "warning": "#ffb020", "info": "#3b8fe0", "success": "#21c354"}


def notice(kind: str, message: str) -> None:
    """Show a message, with the names of the fields in place of any command-line flags."""
    message = in_form_words(message)
    role = "alert" if kind == "error" else "status"
    st.html(
        f'<div role="{role}" class="notice-{kind}" style="padding:.7rem 1rem;border-radius:.5rem;'
        f"white-space:pre-wrap;overflow-wrap:anywhere;background:{_COLORS[kind]}22;"
        f'border-left:4px solid {_COLORS[kind]}">{html.escape(message)}</div>'
    )


@contextmanager
def errors_shown() -> Iterator[None]:
    """Show a CertPriError in place, and let the rest of the page go on."""
    try:
        yield
    except CertPriError as error:
        notice("error", str(error))


def bold(words: str, size: float = 1.15) -> None:
    st.html(f'<bdi style="font-weight:600;font-size:{size}rem">{html.escape(words)}</bdi>')


def muted(words: str) -> None:
    style = "opacity:.7;font-size:.9rem;white-space:pre-wrap;overflow-wrap:anywhere"
    st.html(f'<div style="{style}">{html.escape(words)}</div>')


def format_number(value: float | None) -> str:
    if value is None or math.isnan(value):
        return "–"
    return f"{value:.3g}".replace("inf", "∞")


def format_score(value: float | None) -> str:
    return "undefined" if value is None else f"{value:.3f}"
