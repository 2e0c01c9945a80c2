"""One input's inverse perturbation: the cost found beside the estimated bound."""

import streamlit as st

from certpri_core.run import Run

from ..figures import movement
from ..figures.style import draw
from . import jobs, text


def show_path(run: Run, index: int) -> None:
    st.subheader("Path to the centre")
    path = run.studies.path(index)
    if path is None:
        jobs.ensure(run, "inspect", index=index)
        return
    bound, cost = float(path["bound"]), float(path["cost"])
    left, right = st.columns(2)
    left.metric("Estimated bound", text.number(bound))
    right.metric("Cost found" if path["reached"] else "Cost so far, short of it", text.number(cost))
    below = "The cost is below the bound: the path met a steeper slope than any sample did."
    text.quiet(
        f"{path['note']} {below if path['reached'] and cost < 0.999 * bound else ''}".strip()
    )
    quantity = run.task.level_name
    with left:
        draw(movement.path_on_plane(path, quantity), "path-plane")
        st.caption(f"Contours: {quantity.lower()}, on a plane through the path.")
    with right:
        draw(movement.value_by_cost(path, quantity), "path-cost")
