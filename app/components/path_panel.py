"""Shows a path from one input towards its centre, and says what it really reaches."""

import numpy as np
import streamlit as st

from certpri_core.gamma.score_records import ScoreStatus
from certpri_core.labeling.queue_report import Report
from certpri_core.run import Run

from ..figures.path_plots import cost_plot, path_plot
from ..figures.style import draw
from .job_progress import ensure_job
from .safe_text import format_number, muted


def can_move(report: Report, index: int) -> bool:
    return report.table["record"]["status"][index] != ScoreStatus.NO_MODEL


def show_path(run: Run, index: int) -> None:
    if not can_move(run.report(), index):
        st.caption("There is no path: that takes a model, and inputs that can move.")
        return
    path, refined = run.studies.path(index), run.studies.fit(index)
    if path is None or refined is None:
        ensure_job(run, "inspect", index=index)
        return
    (record, fit), task = refined, run.task
    if record["status"] != ScoreStatus.OK:
        st.caption("There is no path, since the model gives no slope to follow here.")
        return
    centre, radius = task.centre(record, run.settings.scoring.center), float(fit["radius"])
    quantity, goal = task.level_name, "Centre"
    if not centre.reachable:  # the probabilities are then too close to 1 to tell apart
        quantity, goal = f"Doubt: 1 − {quantity.lower()}", "Goal, which is not the centre"
        path = path | {name: 1 - path[name] for name in ("values", "target", "surface")}
    st.text(f"The path moves the input along the steepest slope. {centre.aim}")
    muted(_outcome(path, radius, centre.reachable))
    if not np.ptp(path["values"]):
        return
    left, right = st.columns(2)
    with left:
        draw(path_plot(path, quantity, goal), "path-plane")
        st.caption(f"Contours, on a plane through the path. {quantity}.")
    draw(cost_plot(path, quantity, goal, radius), "path-cost", right)


def _outcome(path: dict[str, np.ndarray], radius: float, to_centre: bool) -> str:
    cost, bound = float(path["cost"]), float(path["bound"])
    move = format_number(cost)
    if not path["reached"]:
        return f"It stopped short after a move of {move}: the model is flat or turns back there."
    text = f"It reached {'the centre' if to_centre else 'that goal'} after a move of {move}."
    if cost > radius:
        return (
            f"{text} That is outside the sampled ball, of radius {format_number(radius)}. L does "
            "not hold there, so γ_L does not predict this move."
        )
    if not to_centre:
        return f"{text} γ_L is for the centre, so it does not predict this move."
    steeper = " The path met a steeper slope than any sample did." * (cost < 0.999 * bound)
    return f"{text} γ_L had estimated at least {format_number(bound)}.{steeper}"
