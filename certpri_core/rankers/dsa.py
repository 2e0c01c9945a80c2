"""Distance-based surprise adequacy (Kim, Feldt and Yoo, ICSE 2019).

With a the training activation of the predicted class that is nearest to x, and b the one of any
other class that is nearest to a: DSA = ‖x − a‖ / ‖a − b‖. The highest comes first.
"""

import numpy as np
import torch
from sklearn.metrics import pairwise_distances_argmin

from certpri_core.errors import InputError
from certpri_core.rankers.context import RankContext
from certpri_core.rankers.surprise_activations import read_reference, score_by_class


def _nearest(points: torch.Tensor, others: torch.Tensor) -> torch.Tensor:
    return torch.from_numpy(pairwise_distances_argmin(points.nan_to_num(0, 0, 0), others))


def score(context: RankContext) -> np.ndarray:
    activations, classes = read_reference(context)
    if len(classes.unique()) < 2:
        raise InputError(
            f"dsa needs training inputs of two classes or more, and the model puts all of "
            f"{context.training_subject().dataset.name} in one. Give more of the training data."
        )
    activations = activations.double()
    # ‖a − b‖ for each training input is found when it first serves as an `a`.
    to_other_class = torch.full((len(activations),), torch.nan, dtype=torch.float64)

    def surprise(predicted: int, points: torch.Tensor) -> torch.Tensor:
        same_class = classes == predicted
        members = torch.where(same_class)[0]
        if len(members) == 0:
            return torch.full((len(points),), torch.inf)
        anchors = members[_nearest(points, activations[members])]

        new = anchors[to_other_class[anchors].isnan()].unique()
        if len(new):
            own, others = activations[new], activations[~same_class]
            to_other_class[new] = (own - others[_nearest(own, others)]).norm(dim=1)

        distance = (points - activations[anchors]).norm(dim=1)
        return torch.where(distance == 0, 0.0, distance / to_other_class[anchors])

    return score_by_class(context, surprise)
