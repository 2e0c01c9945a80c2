"""Points drawn uniformly from the ball around each input.

Every input has a stream of its own, seeded from the run's seed and its id, so its points do not
depend on which inputs are scored beside it.
"""

import hashlib
from collections.abc import Iterator, Sequence

import torch

ORDERS = {"1": 1.0, "2": 2.0, "inf": torch.inf}
DUAL_ORDERS = {"1": torch.inf, "2": 2.0, "inf": 1.0}
BLOCK_VALUES = 2**24  # one input's points are drawn in blocks of at most this many values


def seed_for(seed: int, input_id: str, purpose: str) -> int:
    text = f"{seed}/{purpose}/{input_id}".encode(errors="surrogatepass")
    return int.from_bytes(hashlib.blake2b(text, digest_size=8).digest()) >> 1


def sample_ball(
    origin: torch.Tensor, radii: torch.Tensor, ids: Sequence[str], count: int, norm: str, seed: int
) -> Iterator[torch.Tensor]:
    """Yield `count` points for each input, in blocks of points × inputs × the input's shape."""
    size = origin[0].numel()
    per_block = max(1, BLOCK_VALUES // size)
    generator = torch.Generator(origin.device)
    for start in range(0, count, per_block):
        # The extra values set each point's distance from the centre.
        shape = len(ids), min(per_block, count - start), size + {"1": 1, "2": 2, "inf": 0}[norm]
        draws = torch.empty(shape, dtype=torch.float32, device=origin.device)
        for own, input_id in zip(draws, ids, strict=True):
            generator.manual_seed(seed_for(seed, input_id, f"ball {start}"))
            if norm == "2":
                own.normal_(generator=generator)
            else:
                own.uniform_(-1, 1, generator=generator)
        draws, lengths = _directions(draws.transpose(0, 1), norm)
        points = origin.new_empty(shape[1], len(ids), size)
        centres = origin.reshape(len(ids), size)
        torch.addcmul(centres, draws[..., :size], radii[:, None] / lengths, out=points)
        yield points.reshape(shape[1], *origin.shape)


def _directions(draws: torch.Tensor, norm: str) -> tuple[torch.Tensor, torch.Tensor | float]:
    """Return vectors, and the lengths that bring their leading coordinates into the unit ball.

    Dropping p coordinates of a uniform point on the unit p-sphere leaves a uniform point in the
    ball (Barthe, Guédon, Mendelson and Naor, 2005).
    """
    if norm == "inf":
        return draws, 1.0
    if norm == "1":  # Laplace variates, by their inverse distribution function
        draws = draws.abs().clamp_(min=2**-24).log_().copysign_(draws)
    return draws, torch.linalg.vector_norm(draws, ORDERS[norm], dim=2, keepdim=True)
