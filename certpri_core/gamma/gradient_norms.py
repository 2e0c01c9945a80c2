"""A model's slope at given points, which is the dual norm of its gradient there."""

import itertools
import math
from contextlib import nullcontext

import torch
from torch import Tensor
from torch.autograd import grad

from certpri_core.gamma.ball_sampler import DUAL_ORDERS
from certpri_core.models.devices import to_device, widest_float
from certpri_core.models.model_errors import as_input_error
from certpri_core.models.subject import Batch
from certpri_core.tasks import Task

MAX_EXACT_OUTPUTS = 8


def movement_norm(jacobian: Tensor, order: float) -> Tensor:
    """Return the slope of the outputs' mean absolute movement, from points × outputs × d.

    It is the largest dual norm of the rows' mean under any choice of signs, so outputs that move
    in opposite directions add up. With many outputs, the rows' mean norm bounds it from above.
    """
    outputs, wide = jacobian.shape[1], widest_float(jacobian.device)
    if order == math.inf:
        return jacobian.abs().mean(dim=1).amax(dim=1).to(wide)
    if outputs == 1 or outputs > MAX_EXACT_OUTPUTS:
        return torch.linalg.vector_norm(jacobian, order, dim=2, dtype=wide).mean(dim=1)
    signs = jacobian.new_tensor([(1, *s) for s in itertools.product((1, -1), repeat=outputs - 1)])
    norms = [
        torch.linalg.vector_norm(some @ jacobian, order, dim=2, dtype=wide)
        for some in signs.split(outputs)
    ]
    return torch.cat(norms, dim=1).amax(dim=1) / outputs


class Gradients:
    """Differentiates the quantities that a task follows, such as the predicted class's log-odds.

    Point i is a moved copy of input `rows[i]`, and `rows` stays on the host. `decision` holds the
    prediction that is followed at each point, which by default is the one made there.
    """

    def __init__(self, batch: Batch, task: Task, norm: str) -> None:
        self._batch, self._task, self._order = batch, task, DUAL_ORDERS[norm]

    def at_origin(self) -> tuple[Tensor, Tensor]:
        """Return the outputs and the slope at each input itself."""
        return self.slopes(self._batch.origin, torch.arange(len(self._batch.origin)))

    def slopes(
        self, points: Tensor, rows: Tensor, decision: Tensor | None = None
    ) -> tuple[Tensor, Tensor]:
        """Return the outputs and the slope at each point."""
        outputs, jacobian = self.jacobian(points, rows, decision)
        return outputs, movement_norm(jacobian, self._order)

    def slopes_in_half(
        self, points: Tensor, rows: Tensor, decision: Tensor, half: torch.dtype
    ) -> tuple[Tensor, Tensor]:
        """Return how far the followed quantities' sum has moved from x₀, and each point's slope.

        Rounding would drown so small a change of the outputs, so it is read off the gradient.
        """
        _, jacobian = self.jacobian(points, rows, decision, half)
        moves = points - self._batch.origin[to_device(rows, points.device)]
        change = (jacobian.sum(dim=1) * moves.reshape(len(points), -1)).sum(dim=1)
        return change, movement_norm(jacobian, self._order)

    def jacobian(
        self, points: Tensor, rows: Tensor, decision: Tensor | None, half: torch.dtype | None = None
    ) -> tuple[Tensor, Tensor]:
        """Return the outputs, and the gradients as points × followed quantities × d."""
        with torch.enable_grad(), as_input_error("The model's gradient failed", "Try --black-box."):
            points = points.detach().requires_grad_()
            with torch.autocast(points.device.type, half) if half else nullcontext():
                outputs = self._batch.outputs(points, rows)
            outputs = outputs.float() if half else outputs
            values = outputs.detach()
            decision = self._task.decide(values) if decision is None else decision
            weights = self._task.pulls(values, decision)
            sums = [(outputs * each).sum() for each in weights]
            gradients = [grad(each, points, retain_graph=each is not sums[-1])[0] for each in sums]
        stacked = gradients[0][:, None] if len(weights) == 1 else torch.stack(gradients, dim=1)
        return values, stacked.reshape(len(points), len(weights), -1)
