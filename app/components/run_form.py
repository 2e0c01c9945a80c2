"""New run's form. It has only the fields that apply, and a field that it lacks sends nothing."""

import json
import re
from collections.abc import Callable, Collection, Iterable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import streamlit as st

from certpri_core.io.containers import ROW_ENDINGS
from certpri_core.options.data_options import FORMS
from certpri_core.options.fields import as_list, default_of, spec_of
from certpri_core.options.policy import Policy
from certpri_core.options.settings import FIELDS, FILE_SETTINGS
from certpri_core.options.unused_settings import NOT_IN_AN_AUDIT
from certpri_core.run import Run
from certpri_core.store.uploads import Upload, is_log
from certpri_core.utils.phrases import listing

from . import session
from .candidate_form import training_field
from .field_names import ADVANCED, ORDERS, SIDE_FILES, TASK_FIELDS, label_of, settings_named
from .opinion_panels import opinion_fields
from .page_frame import title_bar
from .safe_text import notice
from .settings_form import TRUST_LABEL, goal_field, hub_field, setting_fields, upload_of

Shows = Callable[[str], bool]  # whether the form has the field for a setting
KEY = "new"
_STARTING_VALUES = {"refine": "auto"}
# The forms that a file can hold. A table can name pictures or recordings, and a zip hold arrays.
_FORMS_IN: dict[str, tuple[str, ...]] = dict.fromkeys(
    ROW_ENDINGS, ("table", "text", "image", "speech")
)
_FORMS_IN[".npy"] = tuple(form for form in FORMS if form != "graph")
_FORMS_IN |= dict.fromkeys((".zip", ".tar", ".tgz"), ("image", "speech", "text"))


@dataclass(frozen=True)
class Entries:
    """What the form holds. `basis` stands for the part that decides which fields apply."""

    model_files: list[Any]
    data: Any
    options: dict[str, Any]
    basis: str

    @property
    def chosen(self) -> dict[str, Any]:
        """The options that are not at their defaults, which no field changes by coming or going."""
        return {
            name: value
            for name, value in self.options.items()
            if name not in FIELDS or value not in (default_of(FIELDS[name]), [])
        }

    @property
    def fingerprint(self) -> str:
        return _fingerprint([self.basis, self.chosen])


def show_form(draft: Run | None, previewed: Entries | None, earlier: Run | None) -> Entries:
    """Draw the form. `draft` was made from the `previewed` entries.

    For a new version, it starts from the settings of the `earlier` run.
    """
    values = earlier.settings.keywords() if earlier else _STARTING_VALUES
    if earlier:
        _introduce(earlier)
    about = "Test a labeled set's labels instead of a model, which then only orders the queue."
    is_audit = not earlier and title_bar().toggle("Audit existing labels", key="audit", help=about)
    labels = _labels_field() if is_audit else {}
    model_files, data, options = _main_fields(earlier)
    options |= labels
    above = st.container()  # filled once it is known whether an opinion is a model
    options |= opinion_fields()
    named = [options.get("model_path"), options["hub_name"]]
    models = [*map(upload_of, model_files), *filter(None, named)]
    opinions = [*options["second_opinion"], *as_list(options["embeddings"])]
    task, form = (_entered(KEY, name, values) for name in ("task", "form"))
    basis = _fingerprint([models, opinions, data, task, form, labels])
    data_or_labels = data or labels.get("labels")

    only_logs = bool(models) and all(map(_is_log, models))
    forms = _possible_forms(data, form) if data_or_labels or not only_logs else ()
    kept: Collection[str] = ()
    if draft is not None and previewed is not None and previewed.basis == basis:
        forms = [draft.facts.form] if data and draft.state == "draft" else forms
        kept = {*previewed.chosen, *_asked_for(draft)}
    has_model = not (only_logs and all(map(_is_log, opinions)))
    shows = _showing(task, forms, has_model, kept, is_audit=is_audit)

    with above:
        options |= _fields(TASK_FIELDS, shows, KEY, values)
        if shows("classes"):
            options["classes"] = _class_names(earlier)
        with st.expander(f"More files, such as {'ground truth and ' * (not is_audit)}metadata"):
            options |= _fields(SIDE_FILES, shows, KEY, across=2)
    options |= _advanced_fields(shows, KEY, values)
    if shows("trust_code"):
        options["trust_code"] = st.checkbox(TRUST_LABEL, key=f"{KEY}-trust_code")
    return Entries(model_files, data, options, basis)


def show_stored_settings(draft: Run) -> dict[str, Any]:
    """Draw a draft's settings, apart from its files, and return those that have been changed."""
    key, values = f"draft-{draft.id}", draft.settings.keywords()
    task, form = (_entered(key, name, values) for name in ("task", "form"))
    facts = draft.facts if draft.state == "draft" else None
    forms = [facts.form] if facts and form == "auto" else _possible_forms(None, form)
    has_model, is_audit = facts is None or not facts.is_logged, bool(facts and facts.audit)
    applies = _showing(task, forms, has_model, _asked_for(draft), is_audit=is_audit)

    def shows(name: str) -> bool:
        return applies(name) and name not in FILE_SETTINGS

    entered, typed = _fields(TASK_FIELDS, shows, key, values), ""
    if applies("classes"):
        label = "Other class names, one a line, in the model's order"
        typed = st.text_area(label, key=f"{key}-classes", placeholder="Leave empty to keep them")
    entered |= _advanced_fields(shows, key, values)
    changed = {name: new for name, new in entered.items() if as_list(new) != as_list(values[name])}
    return changed | ({"classes": names} if (names := _lines(typed)) else {})


def _introduce(earlier: Run) -> None:
    text = (
        f"A new version of {earlier.name}, with its settings filled in. Add the new model and the "
        "data. Each label comes along if its input has the same id and the same content."
    )
    keywords = earlier.settings.keywords()
    files = [label_of(name) for name in FILE_SETTINGS if keywords[name] and name != "classes"]
    notice(
        "info",
        text + (f"\nIt also had these files, to add again: {listing(files)}." if files else ""),
    )


def _labels_field() -> dict[str, Any]:
    label = "Labels to audit: a table of ids and labels, or data that holds its own labels"
    labels: Any = upload_of(st.file_uploader(label, key="labels"))
    if session.workspace().data_folder is not None:
        path = st.text_input("Or their path under the server's data folder", key="labels-path")
        labels = path.strip() or labels
    st.caption(
        "Use a model that was not trained on these labels, or it will agree with them. Data to "
        "rank is optional if this file holds the inputs, or if the model is a log."
    )
    return {"labels": labels}


def _main_fields(earlier: Run | None) -> tuple[list[Any], Any, dict[str, Any]]:
    policy = earlier.policy if earlier else Policy(order="learning", goal="both", recheck=True)
    left, right = st.columns(2)
    model_files = left.file_uploader(
        "Model, with any files that belong to it, or its logged predictions",
        accept_multiple_files=True,
        key="model",
        help=".pt2, TorchScript, ONNX, weights, a pickled model, a booster's file, or a zip of a "
        "Hugging Face or timm folder. Or a table or an array of its scores or answers.",
    )
    about = "Arrays, a table, or a zip or tar of files."
    data: Any = upload_of(right.file_uploader("Data to rank", key="data", help=about))
    options: dict[str, Any] = asdict(policy) | {"hub_name": hub_field(left, "model-hub")}
    if session.workspace().data_folder is not None:
        label = "Or a path under the server's data folder"
        options["model_path"] = left.text_input(label, key="model-path").strip()
        data = right.text_input(label, key="data-path").strip() or data
    name = session.workspace().free_name(_next_name(earlier.name)) if earlier else ""
    key = f"{KEY}-name-{earlier and earlier.id}"  # so that it stays once the draft has taken it
    name = right.text_input("Name", name, key=key, placeholder="The data's name")
    options["name"] = name.strip() or None
    with st.container(horizontal=True, gap="medium"):
        place = list(ORDERS).index(policy.order)
        options["order"] = st.radio("Queue", ORDERS, place, ORDERS.__getitem__, horizontal=True)
        options["goal"] = goal_field(policy.goal)
        about = spec_of(Policy.__dataclass_fields__["recheck"]).help
        options["recheck"] = st.checkbox(label_of("recheck"), policy.recheck, help=about)
    if earlier:
        options |= {"labels_from": earlier.id, "trained_on_labels": training_field(earlier, KEY)}
    return model_files, data, options


def _next_name(name: str) -> str:
    later, counted = re.subn(r"(?<=\bv)\d{1,6}$", lambda found: str(int(found[0]) + 1), name)
    return later if counted else f"{name} v2"


def _class_names(earlier: Run | None) -> Upload | list[str] | None:
    """Only a list that the lead gave is filled in. A model or a file may bring its own order."""
    was_listed = earlier and (earlier.settings.data.classes)
    start = "\n".join(earlier.task.class_names or ()) if earlier and was_listed else ""
    left, right = st.columns(2)
    with left:
        file = setting_fields([FIELDS["classes"]], KEY, across=1)["classes"]
        st.caption("Optional. You can also add them later, under Manage.")
    label = "Or type them, one a line, in the model's order"
    typed = right.text_area(label, start, key=f"{KEY}-typed-classes", disabled=file is not None)
    return file or _lines(typed) or None


def _lines(text: str) -> list[str]:
    return [*filter(None, map(str.strip, text.splitlines()))]


def _advanced_fields(shows: Shows, key: str, values: dict[str, Any]) -> dict[str, Any]:
    titles = [title for title in ADVANCED if any(map(shows, ADVANCED[title]))]
    entered: dict[str, Any] = {}
    with st.expander("Advanced"):
        for tab, title in zip(st.tabs(titles), titles, strict=True):
            with tab:
                entered |= _fields(ADVANCED[title], shows, key, values)
    return entered


def _fields(
    names: Iterable[str],
    shows: Shows,
    key: str,
    values: dict[str, Any] | None = None,
    across: int = 3,
) -> dict[str, Any]:
    return setting_fields([FIELDS[name] for name in names if shows(name)], key, values, across)


def _showing(
    task: str, forms: Collection[str], has_model: bool, kept: Collection[str], *, is_audit: bool
) -> Shows:
    hidden = ("truth", "method", *NOT_IN_AN_AUDIT) if is_audit else ()
    return lambda name: (
        name not in hidden
        and (name in kept or spec_of(FIELDS[name]).applies(task, forms, has_model=has_model))
    )


def _entered(key: str, name: str, values: dict[str, Any]) -> Any:
    """Return a field's value before it is drawn."""
    return st.session_state.get(f"{key}-{name}", values.get(name, FIELDS[name].default))


def _possible_forms(data: Upload | str | None, form: str) -> Collection[str]:
    name = data.name if isinstance(data, Upload) else data or ""
    ending = Path(name.lower().removesuffix(".gz")).suffix
    return _FORMS_IN.get(ending, FORMS) if form == "auto" else [form]


def _asked_for(draft: Run) -> set[str]:
    """Return the settings that a draft's error or notes name, whose fields must be there."""
    if draft.state == "draft":
        return settings_named("\n".join(draft.facts.notes))
    job = draft.job()
    return settings_named(job.error or "") if job else set()


def _is_log(source: Any) -> bool:
    """A typed path has not been checked yet, so it is not opened, as a .json would be."""
    return not (isinstance(source, str) and source.lower().endswith(".json")) and is_log(source)


def _fingerprint(entered: list[Any]) -> str:
    return json.dumps(entered, sort_keys=True, default=lambda upload: upload.content.file_id)
