"""The fallback to the CPU, which also tells a device's fault from the model's or the data's."""

import gc
from collections.abc import Callable

from certpri_core.errors import InputError
from certpri_core.models.adapters.device_placement import cpu_fallback_warning
from certpri_core.models.model import Model
from certpri_core.models.model_errors import cause_of, is_out_of_memory
from certpri_core.models.runtime.engine import Engine


def on_a_working_device(
    start: Callable[[Model], Engine], model: Model, on_cpu: Callable[[], Model]
) -> tuple[Model, Engine]:
    """Return the model and its engine, on the CPU if its device fails or gives no gradients."""
    if model.device.type == "cpu":
        return model, start(model)
    engine = None
    try:
        engine = start(model)
        if model.options.black_box or not engine.found.black_box:
            return model, engine
        cause = _why_black_box(engine)
    except Exception as error:
        if not (isinstance(error, InputError) or is_out_of_memory(error)):
            raise
        cause = cause_of(_root(error))
    gc.collect()
    plain = on_cpu()
    second = start(plain)  # what fails here too is not the device's fault
    if engine is not None and second.found.black_box:
        return model, engine
    note = cpu_fallback_warning(model.name, model.device, model.options.device, cause)
    second.notes.insert(0, note)
    return plain, second


def _root(error: BaseException) -> BaseException:
    return _root(error.__cause__) if isinstance(error, InputError) and error.__cause__ else error


def _why_black_box(engine: Engine) -> str:
    """Return the cause that the engine's note gives in brackets."""
    note = next((note for note in engine.notes if "black box" in note), "")
    return note.partition("(")[2].rpartition(")")[0] or "it gives no gradients there"
