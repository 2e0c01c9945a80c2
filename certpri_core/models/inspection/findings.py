"""Inspects a dry run for the kind of outputs, the gradients and a black box's resolution."""

from dataclasses import dataclass

import torch

from certpri_core.models.inspection.black_box_resolution import Resolution, measure_resolution
from certpri_core.models.inspection.dry_run import DryRun
from certpri_core.models.inspection.output_kinds import output_kind
from certpri_core.models.model_errors import cause_of, is_out_of_memory
from certpri_core.models.tensors.batches import Forward, copies, pieces
from certpri_core.models.tensors.logits import SQUASHED, before_squashing, final_squashing
from certpri_core.tasks import Task

GRADIENT_BATCH = 2


@dataclass(frozen=True)
class Findings:
    output_kind: str
    n_outputs: int
    black_box: bool
    resolution: Resolution
    stops_short: bool  # the logits can be taken from before the final softmax or sigmoid
    notes: tuple[str, ...]


@torch.no_grad()
def inspect_model(dry_run: DryRun, task: Task) -> Findings:
    model, head = dry_run.model, dry_run.head
    kind, notes = output_kind(dry_run, task)
    black_box = model.opaque or model.options.black_box
    # A sure probability has no gradient, and the logit behind it has.
    may_stop = kind in SQUASHED and not black_box
    stops_short = may_stop and final_squashing(head, dry_run.head_example) == kind
    head = before_squashing(head) if stops_short else head
    problem = None if black_box or not dry_run.moves else _gradient_problem(dry_run, head)
    if problem:
        black_box, stops_short = True, False
        notes.append(f"The model gives no gradients ({problem}), so it is a black box.")
    resolution = Resolution()
    if black_box and dry_run.moves:
        resolution = measure_resolution(dry_run, kind)
    if resolution.coarse:
        notes.append(
            "The outputs change in steps, so slopes are measured over "
            f"{resolution.step:.0%} of each input's largest value."
        )
    # One output stands for two classes only where the model chooses between them.
    n_outputs = max(dry_run.outputs.shape[1], 1 + task.one_class)
    return Findings(kind, n_outputs, black_box, resolution, stops_short, tuple(notes))


def _gradient_problem(dry_run: DryRun, head: Forward) -> str | None:
    try:
        for points, *others in map(copies, pieces(dry_run.example, GRADIENT_BATCH)):
            with torch.enable_grad():
                result = dry_run.around(head)(points.requires_grad_(), *others)
                if not result.requires_grad:
                    return "its outputs are detached from its inputs"
                # Unequal weights, since probabilities have a constant sum.
                weights = torch.arange(1, result.shape[1] + 1).to(result)
                if torch.autograd.grad((result * weights).sum(), points)[0].any():
                    return None
    except Exception as error:
        if is_out_of_memory(error):
            raise
        return cause_of(error)
    return "they are all zero"
