"""A choice among a few views, kept in the page's address."""

from typing import Any

import streamlit as st


def choice(label: str, options: list[str], key: str, **looks: Any) -> str:
    chosen = st.segmented_control(
        label, options, default=options[0], required=True, key=key, bind="query-params", **looks
    )
    return chosen or options[0]
