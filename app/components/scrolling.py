"""Brings a part of the page into view."""

import json
from collections.abc import Iterator
from contextlib import contextmanager

import streamlit as st

# Pictures arrive after the script, so it follows the box as it grows, until the person takes over.
_SCRIPT = """<script>{
const event = %s;
if (window.scrolledFor !== event) {
  window.scrolledFor = event;
  const box = document.querySelector(".st-key-in-view");
  const growth = new ResizeObserver(() => box.scrollIntoView({ block: "nearest" }));
  growth.observe(box);
  for (const name of ["wheel", "pointerdown", "keydown"])
    addEventListener(name, () => growth.disconnect(), { once: true, capture: true });
}
}</script>"""
_STYLE = """<style>.st-key-in-view { scroll-margin: 3rem 0 1rem }
.st-key-in-view > :has(script) { display: none }</style>"""


@contextmanager
def in_view(event: str) -> Iterator[None]:
    """Scroll to what the block draws, once for each `event`. A page can have one such block."""
    with st.container(key="in-view"):
        st.html(_STYLE + _SCRIPT % json.dumps(event), unsafe_allow_javascript=True)
        yield
