"""Read speech from recordings of mixed lengths and rates, or from waveforms in an array."""

import base64
import io
import math
from collections import Counter
from collections.abc import Hashable
from typing import Any

import numpy as np
import soundfile

from certpri_core.datasets.forms.signal import envelope, resampled
from certpri_core.datasets.prepared.dataset import FormSettings, Request
from certpri_core.datasets.shared_types import Preview
from certpri_core.datasets.sources.array_dataset import ArrayDataset, ArrayFacts
from certpri_core.datasets.sources.file_dataset import FileDataset
from certpri_core.errors import InputError
from certpri_core.io import limits
from certpri_core.io.file_types import RECORDINGS
from certpri_core.utils.phrases import counted

_USUAL_RATE = 16_000
_LONGEST_BY_DEFAULT = 30  # seconds
_SMALL_SECONDS = 5
_BARS, _SMALL_BARS = 400, 80
_PLAYABLE_RATES = (8_000, 48_000)
_WAV_SAMPLES = 500_000  # longer previews are worth compressing


class SpeechFiles(FileDataset):
    endings = RECORDINGS
    noun = "recording"

    @classmethod
    def inspect(cls, data: bytes, request: Request) -> Hashable:
        samples, rate = _decoded(data)
        return rate, len(samples)

    @classmethod
    def settle(cls, kinds: Counter[Any], request: Request) -> dict[str, Any]:
        rates: Counter[int] = Counter()
        for (rate, _), count in kinds.items():
            rates[rate] += count
        if request.like:
            rate, length = request.like.details["rate"], request.like.details["length"]
        else:
            commonest = max(rates, key=lambda r: (rates[r], r))
            rate = request.options.sample_rate or request.hint.sample_rate or commonest
            longest = max(math.ceil(frames * rate / own) for own, frames in kinds)
            length = _length(request, rate, longest)
        if not request.hint.preprocesses:
            cut = sum(n for (own, frames), n in kinds.items() if frames * rate > length * own)
            fitted = "up" if request.hint.sample_rate else "padded with silence at the end"
            request.note(
                f"Recordings are mono waveforms in [−1, 1] at {rate:,} Hz, {fitted} to "
                f"{length:,} samples ({length / rate:.3g} s). "
                f"{rates.total() - rates[rate]:,} were resampled, and {cut:,} cut."
            )
        return {"rate": rate, "length": length}

    def read(self, indices: np.ndarray) -> np.ndarray:
        rate, length = self.details["rate"], self.details["length"]
        values = np.zeros((len(indices), length), np.float32)
        for row, index in enumerate(indices):
            samples = resampled(*self.original(int(index)), rate)[:length]
            values[row, : len(samples)] = samples
        return values

    def original(self, index: int) -> tuple[np.ndarray, int]:
        """Return the mono samples and their rate."""
        return _decoded(self.content(index))

    def preview(self, index: int, *, small: bool = False) -> Preview:
        return _preview(*self.original(index), small=small)

    def seen_part(self, index: int) -> list[float] | None:
        kept = self.details["length"] / self.details["rate"]
        seconds = soundfile.info(io.BytesIO(self.content(index))).duration
        return [0.0, kept / seconds] if seconds > kept * 1.001 else None

    def model_preview(self, index: int) -> Preview:
        return _preview(self.read(np.array([index]))[0], self.details["rate"], small=False)


class SpeechArray(ArrayDataset):
    @classmethod
    def settle(cls, facts: ArrayFacts, settings: FormSettings) -> dict[str, Any]:
        length = math.prod(facts.shape)
        if length != max(facts.shape):
            raise InputError(f"{facts.name} has several channels. Save N×samples, or use 'signal'.")
        rate = settings.options.sample_rate or settings.hint.sample_rate or _USUAL_RATE
        is_pcm = facts.dtype.kind == "i" and facts.dtype.itemsize == 2
        units = "scaled from 16 bits to [−1, 1]" if is_pcm else "kept in their own units"
        settings.note(f"Inputs are {counted(length, 'sample')} at {rate:,} Hz, {units}.")
        return {"rate": rate, "length": length, "full_scale": 32768 if is_pcm else 1}

    def read(self, indices: np.ndarray) -> np.ndarray:
        return super().read(indices) / self.details["full_scale"]

    def original(self, index: int) -> tuple[np.ndarray, int]:
        return self.read(np.array([index])).ravel(), self.details["rate"]

    def preview(self, index: int, *, small: bool = False) -> Preview:
        return _preview(*self.original(index), small=small)


def _length(request: Request, rate: int, longest: int) -> int:
    limits.check_count("sample_rate", rate, limits.SAMPLE_RATE, "Hz", "Use a lower one.")
    if seconds := request.options.seconds:
        limits.check_count("A clip", math.ceil(seconds), limits.CLIP_SECONDS, "seconds", "Cut it.")
        return max(1, round(seconds * rate))
    shape = request.hint.shape
    if shape and all(shape):
        return math.prod(filter(None, shape))
    return min(longest, _LONGEST_BY_DEFAULT * rate)


def _decoded(data: bytes) -> tuple[np.ndarray, int]:
    try:
        with soundfile.SoundFile(io.BytesIO(data)) as file:
            rate = file.samplerate
            limits.check_count("It", rate, limits.SAMPLE_RATE, "samples a second", "Resample it.")
            limits.check_count("It", file.frames // rate, limits.CLIP_SECONDS, "seconds", "Cut it.")
            limits.check_bytes("Decoded, it", 4 * file.frames * file.channels, limits.GB, "Cut it.")
            samples = file.read(dtype="float32", always_2d=True).mean(axis=1)
    except soundfile.LibsndfileError as error:
        raise InputError(f"It cannot be decoded ({error.error_string.rstrip('.')}).") from error
    if _wav_ends_early(data):
        raise InputError("It is truncated.")
    if not len(samples):
        raise InputError("It holds no sound.")
    if not np.isfinite(samples).all():
        raise InputError("It holds NaN or infinite samples.")
    return samples, rate


def _wav_ends_early(data: bytes) -> bool:
    """The decoder reads a cut WAV without complaint. Streamed ones declare a huge size."""
    declared = int.from_bytes(data[4:8], "little")
    return data.startswith(b"RIFF") and len(data) + 64 < declared < 0x7FFF0000


def _preview(samples: np.ndarray, rate: int, *, small: bool) -> Preview:
    """Encode a clip anew, so that every browser plays it and no tag reaches the labeler."""
    seconds = len(samples) / rate
    samples = samples / max(1.0, float(np.abs(samples).max()))
    bars = min(len(samples), _SMALL_BARS if small else _BARS)
    played_rate = int(np.clip(rate, *_PLAYABLE_RATES))
    played = resampled(samples[: _SMALL_SECONDS * rate] if small else samples, rate, played_rate)
    kind, buffer = "wav" if len(played) <= _WAV_SAMPLES else "flac", io.BytesIO()
    soundfile.write(buffer, played.clip(-1, 1), played_rate, "PCM_16", format=kind)
    return {
        "view": "speech",
        "src": f"data:audio/{kind};base64,{base64.b64encode(buffer.getvalue()).decode()}",
        "seconds": seconds,
        "envelope": envelope(samples, bars).astype(np.float64).round(4).tolist(),
    }


READERS = {"files": SpeechFiles, "array": SpeechArray}
