"""The prediction that other opinions support least comes first. They are collected once a job."""

import numpy as np
from threadpoolctl import threadpool_limits

from certpri_core.rankers.context import RankContext
from certpri_core.rankers.ensemble.augmentations import augmentation_opinions
from certpri_core.rankers.ensemble.opinion_weights import weigh_opinions
from certpri_core.rankers.ensemble.surrogate_opinions import built_in_opinions
from certpri_core.rankers.opinion_records import WeightedOpinions


def score(context: RankContext) -> np.ndarray:
    return collect_opinions(context).consensus


def collect_opinions(context: RankContext) -> WeightedOpinions:
    """Return the built-in opinions and those that the user added, with their consensus."""
    ensemble = context.panel
    if ensemble.result is None or not np.may_share_memory(ensemble.scores, context.scores):
        members = ensemble.members  # one that does not fit is refused before any long work
        opinions = list(ensemble.earlier)
        if not opinions:
            opinions = augmentation_opinions(context) + built_in_opinions(context)
        for member in members:
            opinions += member.ask(context)
        with threadpool_limits(1):
            ensemble.result = weigh_opinions(context.subject.task, context.scores, opinions)
        ensemble.scores = context.scores
    return ensemble.result
