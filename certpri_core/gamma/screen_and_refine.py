"""The two passes: screen with one gradient, then refine with the whole of Algorithm 1."""

import gc
import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np
import torch

from certpri_core.errors import InputError
from certpri_core.gamma.ball_sampler import sample_ball
from certpri_core.gamma.gradient_norms import DIRECTIONS, Gauge
from certpri_core.gamma.movement_cost import screen_scores, set_lipschitz, without_gamma
from certpri_core.gamma.parallel_batches import MOST_LANES, map_in_lanes
from certpri_core.gamma.score_records import ScoreStatus, fit_dtype, score_dtype
from certpri_core.gamma.weibull_fit import fit_maxima
from certpri_core.models.devices import to_device, widest_float
from certpri_core.models.input_reader import Inputs
from certpri_core.models.inspection.black_box_resolution import magnitude
from certpri_core.models.model_errors import is_out_of_memory, too_large
from certpri_core.models.subject import Subject
from certpri_core.options.scoring_options import ScoringOptions

Measures = tuple[torch.Tensor, ...]
SAMPLED_VALUES = 2**22  # held at once, unless one input or one batch has more
HALVES = {"float16": torch.float16, "bfloat16": torch.bfloat16}


def screen(subject: Subject, inputs: Inputs, options: ScoringOptions) -> np.ndarray:
    """Score each input with the gradient's norm at x₀ in place of L."""
    if not len(inputs):
        return np.zeros(0, score_dtype(subject.task))

    def measure(part: Inputs, size: int) -> Measures:
        if subject.moves:
            return _at_origin(Gauge(subject, part, options, size))
        with torch.no_grad():
            batch = subject.batch(part)
            return batch.outputs(batch.origin), torch.ones(len(part))

    def split(size: int) -> list[Inputs]:
        return [inputs[start : start + size] for start in range(0, len(inputs), size)]

    outputs, slopes = _in_parts(subject, options, split, measure)
    scores = screen_scores(outputs, slopes, subject.task, options)
    return scores if subject.moves else without_gamma(scores)


def refine(
    subject: Subject, inputs: Inputs, options: ScoringOptions
) -> tuple[np.ndarray, np.ndarray]:
    """Score each input with L from a Weibull fit to the ball around it. Returns scores and fits."""
    if not subject.moves:
        raise InputError("These inputs have no γ_L to refine: there is no model, or none can move.")
    fits = np.zeros(len(inputs), fit_dtype(options.batches, options.samples))
    if not len(inputs):
        return screen(subject, inputs, options), fits
    points = options.batches * options.samples
    fitting = max(1, SAMPLED_VALUES // (_point_size(subject, inputs) * points))
    ways = MOST_LANES if _uses_lanes(subject) else 1

    def split(size: int) -> list[Inputs]:
        """Into equal parts, so that no lane waits for another."""
        most = min(size, max(fitting, size // points))
        count = min(len(inputs), ways * math.ceil(len(inputs) / (ways * most)))
        bounds = [math.ceil(len(inputs) * at / count) for at in range(count + 1)]
        return [inputs[start:stop] for start, stop in pairwise(bounds)]

    def measure(part: Inputs, size: int) -> Measures:
        half = None if subject.black_box else HALVES.get(options.precision)
        return _in_ball(Gauge(subject, part, options, size), part, options, size, half)

    measures = _in_parts(subject, options, split, measure)
    outputs, slopes, fits["radius"], followed, ball_slopes = measures
    if options.precision in HALVES and not np.isfinite(ball_slopes[np.isfinite(slopes)]).all():
        return refine(subject, inputs, replace(options, precision="float32"))  # it overflowed
    scores = screen_scores(outputs, slopes, subject.task, options)
    with np.errstate(divide="ignore", invalid="ignore"):
        log_norms = np.log(ball_slopes) + subject.task.log_slope_factor(followed)
        log_norms[~np.isfinite(followed)] = np.nan
    set_lipschitz(scores, _fit(fits, scores, log_norms), options)
    scores["refined"] = True
    return scores, fits


def queries_per_input(subject: Subject, options: ScoringOptions) -> tuple[int, int]:
    """How many points a black box is asked about for one input: to screen, and to refine."""
    size = _point_size(subject, subject.read(np.arange(1)))
    a_point = 1 + min(size, DIRECTIONS) if subject.black_box else 1
    return a_point, a_point * (1 + options.batches * options.samples)


def _point_size(subject: Subject, inputs: Inputs) -> int:
    return subject.batch(inputs[:1]).origin.numel()


def _at_origin(gauge: Gauge) -> tuple[torch.Tensor, torch.Tensor]:
    return gauge.measure(gauge.origin, torch.arange(len(gauge.origin)))


def _in_ball(
    gauge: Gauge, inputs: Inputs, options: ScoringOptions, size: int, half: torch.dtype | None
) -> Measures:
    """Outputs and slope at x₀, the radius, and the log-odds and slope at each sampled point."""
    outputs, slopes = _at_origin(gauge)
    decision, radii = gauge.task.decide(outputs), options.radius * magnitude(gauge.origin)
    count, wide = options.batches * options.samples, widest_float(outputs.device)
    followed: list[torch.Tensor] = []
    ball_slopes: list[torch.Tensor] = []
    measure = partial(gauge.measure_in_half, half=half) if half else gauge.measure
    for block in sample_ball(gauge.origin, radii, inputs.ids, count, options.norm, options.seed):
        owners = torch.arange(len(inputs)).repeat(len(block))
        there = to_device(owners, block.device)
        targets = decision[there]
        batches = zip(*(t.split(size) for t in (block.flatten(0, 1), owners, targets)), strict=True)
        moved, steepness = zip(*(measure(*batch) for batch in batches), strict=True)
        ends, change = (outputs[there], torch.cat(moved)) if half else (torch.cat(moved), 0)
        followed.append(gauge.task.followed(ends.to(wide), targets).sum(dim=1) + change)
        ball_slopes += steepness
    by_input = (torch.cat(parts).reshape(count, -1).T for parts in (followed, ball_slopes))
    return outputs, slopes, radii, *by_input


def _fit(fits: np.ndarray, scores: np.ndarray, log_norms: np.ndarray) -> np.ndarray:
    """Fill in the fits, and return log L."""
    broken = scores["status"] == ScoreStatus.NON_FINITE
    log_origin = np.where(broken, -np.inf, scores["log_lipschitz"])
    # A point outside the model's domain, such as a negative pixel under a root, tells nothing.
    log_norms = np.where((log_norms < np.inf) & ~broken[:, None], log_norms, log_origin[:, None])
    largest = np.maximum(log_norms.max(axis=1), log_origin)
    fits["log_unit"] = unit = np.where(np.isfinite(largest), largest, 0)
    fits["origin_norm"] = np.exp(log_origin - unit)
    fits["norms"] = np.exp(log_norms - unit[:, None]).reshape(fits["norms"].shape)
    fit_maxima(fits)
    with np.errstate(divide="ignore"):
        return np.where(broken, np.inf, unit + np.log(fits["endpoint"]))


def _in_parts(
    subject: Subject,
    options: ScoringOptions,
    split: Callable[[int], list[Inputs]],
    measure: Callable[..., Measures],
) -> list[np.ndarray]:
    """Measure all inputs, halving the batch when memory runs out.

    The results stay on the device until the end, so that the host never waits in between.
    """
    size = options.batch_size or subject.batch_size
    while True:
        run = map_in_lanes if _uses_lanes(subject) else map
        try:
            with torch.inference_mode(False):
                columns = zip(*run(partial(measure, size=size), split(size)), strict=True)
                return [torch.cat(column).cpu().double().numpy() for column in columns]
        except Exception as error:
            if not is_out_of_memory(error):
                raise
            if size == 1:
                raise too_large(subject.device) from error
        size //= 2
        subject.batch_size = min(subject.batch_size, size)
        gc.collect()  # the traceback held the failed pass's tensors


def _uses_lanes(subject: Subject) -> bool:
    return subject.thread_safe and subject.device.type == "cpu"
