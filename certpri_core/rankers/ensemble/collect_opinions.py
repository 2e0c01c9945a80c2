"""Asking for every opinion, once."""

import numpy as np
from threadpoolctl import threadpool_limits

from certpri_core.rankers.context import RankContext
from certpri_core.rankers.ensemble.augmentations import hear_views
from certpri_core.rankers.ensemble.neighbour_opinions import hear_similar_inputs
from certpri_core.rankers.ensemble.opinion_weights import weigh
from certpri_core.rankers.opinions import Poll


def take_poll(context: RankContext) -> Poll:
    """The opinions that every job has, and those of the panel's advisers."""
    panel = context.panel
    if panel.poll is None or not np.may_share_memory(panel.polled, context.scores):
        advisers = panel.advisers  # one that does not fit is refused before any long work
        heard = list(panel.heard or (*hear_views(context), *hear_similar_inputs(context)))
        for adviser in advisers:
            heard += adviser.hear(context)
        with threadpool_limits(1):
            panel.poll = weigh(context.subject.task, context.scores, heard)
        panel.polled = context.scores
    return panel.poll
