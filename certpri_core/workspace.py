"""A folder of runs, which the app, the commands and users' scripts all work on."""

import copy
import os
import shutil
import uuid
from dataclasses import asdict, fields
from functools import partial
from pathlib import Path
from typing import Any

from certpri_core.accounts import Accounts, User, require_lead, require_trust
from certpri_core.analysis.slices.probes import probes_for
from certpri_core.analysis.versions.lineage import Version, line_of
from certpri_core.annotations.predictions.prediction_files import predictions_as_file
from certpri_core.errors import AccessError, InputError, NoSuchRun, warn_of
from certpri_core.io.streams import ending_of
from certpri_core.labeling.open_run import OpenRun
from certpri_core.labeling.training_exports import training_answer
from certpri_core.models import hub
from certpri_core.options.policy import Policy
from certpri_core.options.settings import FILE_SETTINGS, Settings, map_files
from certpri_core.run import Run
from certpri_core.store import run_sql
from certpri_core.store.backup import back_up
from certpri_core.store.database import URL_VARIABLE, Database
from certpri_core.store.opinion_files import pop_sources, store_sources
from certpri_core.store.run_files import RunFiles
from certpri_core.store.uploads import (
    Upload,
    check_array,
    is_log,
    is_path,
    is_sparse,
    save_in_memory,
    store_data,
    store_model,
)
from certpri_core.utils.progress_callback import ProgressCallback, silent
from certpri_core.utils.user_text import clean_name

_ARCHIVES = (".zip", ".tar", ".tgz")  # of class folders, which are the labels and the data


class Workspace:
    """A folder of runs, with their labels and the team's accounts.

    Args:
        folder: The folder, which is created if need be.
        database: A PostgreSQL URL. Without it or CERTPRI_DATABASE_URL, SQLite is used.
        data_folder: The folder in which signed-in users may name files on the server.
        background: Refit the learning order on a thread, so that no call waits for it.

    Example:
        >>> Workspace("new-folder").runs()
        []
    """

    def __init__(
        self,
        folder: str | os.PathLike[str],
        *,
        database: str | None = None,
        data_folder: str | os.PathLike[str] | None = None,
        background: bool = False,
    ) -> None:
        self.folder = Path(folder).resolve()
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            self._database = Database(self.folder, database or os.environ.get(URL_VARIABLE))
        except OSError as error:
            raise InputError(f"{folder} cannot be a workspace: {error.strerror}.") from error
        self.data_folder = None if data_folder is None else Path(data_folder).resolve()
        self.user: User | None = None
        self._background = background
        self._open: dict[str, OpenRun] = {}

    def as_user(self, user: User) -> "Workspace":
        """Return this workspace with only the rights of `user`'s role."""
        require_lead(self.user)
        limited = copy.copy(self)
        limited.user = user
        return limited

    @property
    def accounts(self) -> Accounts:
        require_lead(self.user)
        return Accounts(self._database)

    def create_run(
        self,
        model: Any,
        data: Any = None,
        *,
        name: str | None = None,
        labels_from: Run | str | None = None,
        trained_on_labels: str | bool | None = None,
        wait: bool = True,
        progress: ProgressCallback = silent,
        **options: Any,
    ) -> Run:
        """Score `data` with `model`, and return the new run, which keeps its own copy of both.

        Args:
            model: As for `prioritize`. An object is stored as a pickle.
            data: As `inputs` is for `prioritize`.
            name: The run's name. By default it is named after the data.
            labels_from: An earlier version's run, or its name. This one starts with its labels,
                and `Run.carried` says what came over.
            trained_on_labels: Which of those labels the model was trained on: "no", "exported"
                or "all". It is needed after a training set was exported with its spot checks.
            wait: If False, a worker process scores the run, and this returns at once.
            progress: Is called with a stage's name, the work done and the total.
            **options: Those of `prioritize`, and the fields of `Policy`.

        Example:
            >>> workspace.create_run(model, inputs, name="second", order="learning").state
            'ready'
        """
        options |= {"labels_from": labels_from, "trained_on_labels": trained_on_labels}
        run = self._add_run(model, data, name, options, draft=False)
        warn_of(_start(run, wait, progress))
        return run

    def create_audit(
        self,
        labels: Any,
        model: Any,
        data: Any = None,
        *,
        name: str | None = None,
        wait: bool = True,
        progress: ProgressCallback = silent,
        **options: Any,
    ) -> Run:
        """Return a run that tests `labels`. A bug is a given label that a reviewer changes.

        Args:
            labels: The given labels, as for the option `truth`, or data that holds its own.
            model: A model that was not trained on them, or its predictions. It orders the queue.
            data: The inputs, unless `labels` holds them or the reviewers have them elsewhere.
            name: The run's name. By default it is named after the labels.
            wait: If False, a worker process scores the run, and this returns at once.
            progress: Is called with a stage's name, the work done and the total.
            **options: Those of `create_run`. Here the `order` is "learning" unless you set it.

        Example:
            >>> audit = workspace.create_audit([0, 1, 2] * 4, model, inputs, name="audit")
            >>> audit.next_item("ana").predicted in (0, 1, 2)  # the given label
            True
        """
        run = self._add_audit(labels, model, data, name, options, draft=False)
        warn_of(_start(run, wait, progress))
        return run

    def draft_run(self, model: Any, data: Any, *, name: str | None = None, **options: Any) -> Run:
        """Create a run that a worker only previews. `Run.start` then scores it."""
        run = self._add_run(model, data, name, options, draft=True)
        run.jobs.start("check")
        return run

    def draft_audit(
        self, labels: Any, model: Any, data: Any, *, name: str | None = None, **options: Any
    ) -> Run:
        """Create an audit that a worker only previews, as `draft_run` does."""
        run = self._add_audit(labels, model, data, name, options, draft=True)
        run.jobs.start("check")
        return run

    def revise_draft(self, draft: Run, **changes: Any) -> Run:
        """Preview a draft's files again with other settings, and return the draft that replaces it.

        The new draft has an id of its own, so that nobody can score it who saw only the old one.

        Args:
            draft: A run from `draft_run` whose scoring has not been started.
            **changes: Any settings but those that name a file, or `classes` as a list of names.
        """
        require_lead(self.user)
        names = changes.pop("classes") if isinstance(changes.get("classes"), list) else None
        if named := [name for name in changes if name in FILE_SETTINGS]:
            raise InputError(f"{named[0]} is a file. To change a file, create a new draft.")
        run_id = uuid.uuid4().hex
        old, new = RunFiles(self.folder, draft.id), RunFiles(self.folder, run_id)
        with self._database.write() as connection:
            run_sql.lock(connection, draft.id)
            row = run_sql.get(connection, draft.id)
            if not row.draft:
                raise InputError("This run's scoring has been started. Create a new run.")
            if names is not None:
                path = save_in_memory("classes", names, old.uploads / run_id)
                changes["classes"] = path.relative_to(old.folder).as_posix() if names else None
            settings = Settings.from_keywords(**row.settings | changes)
            given = (row.sources["model"], row.sources["data"], *settings.files())
            if lost := [path for path in given if not (old.folder / path).exists()]:
                raise InputError(f"{Path(lost[0]).name} is no longer there. Create a new draft.")
            run_sql.change(connection, draft.id, name=draft.id)  # which frees its name
            kept = {name: getattr(row, name) for name in ("name", "draft", "sources", "policy")}
            run_sql.add(connection, run_id, settings=settings.keywords(), **kept)
            new.folder.mkdir()
            for folder in filter(Path.exists, (old.model, old.uploads, old.opinion_list.parent)):
                folder.rename(new.folder / folder.name)
        self._run(draft.id).delete()
        run = self._run(run_id)
        run.jobs.start("check")
        return run

    def run(self, name: str) -> Run:
        """Return the run with this `name` or id, or raise `NoSuchRun`.

        >>> workspace.run("nightly").state
        'ready'
        """
        with self._database.read() as connection:
            run_id = run_sql.id_of(connection, clean_name(name, "run's name"))
            if run_id is None and self.user is not None:
                raise NoSuchRun
            if run_id is None:
                known = ", ".join(repr(row.name) for row in run_sql.newest_first(connection)[:10])
                advice = f"It has: {known}." if known else "It has no runs."
                raise NoSuchRun(f"This workspace has no run named {name!r}. {advice}")
        return self._run(run_id)

    def runs(self, *, archived: bool = False) -> list[Run]:
        """Return the current runs, or with `archived` the archived ones, newest first.

        >>> [run.name for run in workspace.runs()]
        ['nightly']
        """
        with self._database.read() as connection:
            rows = run_sql.newest_first(connection)
        for deleted in self._open.keys() - {row.id for row in rows}:
            self._open.pop(deleted, None)
        return [self._run(row.id) for row in rows if row.archived == archived]

    def versions(self, run: Run | str) -> list[Version]:
        """Return a run with those that it took labels from or gave them to, oldest first.

        >>> later = workspace.create_run(model, inputs, name="v2", labels_from="nightly")
        >>> [(each.name, each.bugs, len(each.still_open)) for each in workspace.versions("v2")]
        [('nightly', 2, 0), ('v2', 2, 2)]
        """
        require_lead(self.user)
        return line_of(self._opened(self._id_of(run)), self._opened)

    def free_name(self, wanted: str) -> str:
        """Return `wanted`, with a number added if a run has that name already."""
        stem = clean_name(wanted[:90], "run's name")
        with self._database.read() as connection:
            taken = {row.name for row in run_sql.newest_first(connection)}
        numbered = (f"{stem} ({number})" for number in range(2, len(taken) + 2))
        return next(name for name in (stem, *numbered) if name not in taken)

    def backup(self, target: str | os.PathLike[str]) -> None:
        """Write a copy that opens as a workspace to the folder `target`. People can go on labeling.

        >>> workspace.backup("monday")
        """
        require_lead(self.user)
        back_up(self._database, Path(target))

    def close(self) -> None:
        self._database.close()

    def _run(self, run_id: str) -> Run:
        return Run(self._opened(run_id), self.user)

    def _opened(self, run_id: str) -> OpenRun:
        if run_id not in self._open:
            self._open.setdefault(
                run_id, OpenRun(self._database, run_id, self._background, prober=probes_for)
            )
        return self._open[run_id]

    def _add_audit(
        self,
        labels: Any,
        model: Any,
        data: Any,
        name: str | None,
        options: dict[str, Any],
        *,
        draft: bool,
    ) -> Run:
        require_lead(self.user)
        if labels is None:
            raise InputError("An audit needs the labels that it is to test.")
        if options.pop("truth", None) is not None:
            raise InputError("An audit takes no ground truth: its reviewers give that.")
        if name is None:
            name = self.free_name(f"{_named(labels).stem or 'labels'} audit")
        is_logged = is_log(model) or predictions_as_file(model) is not None
        in_folders = _named(labels).suffix.lower() in _ARCHIVES
        if self.user is None and is_path(labels):  # a signed-in user's path is not resolved yet
            is_table = ending_of(Path(labels)) not in _ARCHIVES
            in_folders = Path(labels).is_dir() or (in_folders and not is_table)
        if data is None and (not is_logged or in_folders):
            data = labels
        if not (
            data is labels or (is_path(data) and is_path(labels) and Path(data) == Path(labels))
        ):
            options["truth"] = labels
        options["random_share"] = options.get("random_share") or 0.0
        return self._add_run(
            model, data, name, {"order": "learning"} | options, draft=draft, audit=True
        )

    def _add_run(
        self,
        model: Any,
        data: Any,
        name: str | None,
        options: dict[str, Any],
        *,
        draft: bool,
        audit: bool = False,
    ) -> Run:
        require_lead(self.user)
        earlier = self._earlier(
            options.pop("labels_from", None), options.pop("trained_on_labels", None)
        )
        if not is_path(model):
            check_array(model)
        if saved := predictions_as_file(model):
            model = Upload(*saved)
        if self.user is not None:
            on_server = partial(self._on_server, trusted=bool(options.get("trust_code")))
            model, data = on_server("model", model), on_server("data", data)
            options |= map_files(options, on_server)
            others = [source.given for source in pop_sources(dict(options))]
            if not all(map(is_log, (model, *others))):
                require_trust(options)
        if data is None and not is_log(model):
            raise InputError(
                "There is no data. Give the inputs, or logged predictions as the model."
            )
        if is_sparse(data):
            options.setdefault("sparse", True)
        policy = Policy(
            **{f.name: options.pop(f.name) for f in fields(Policy) if f.name in options}
        )
        if name is None:
            name = self.free_name(_named(model if data is None else data).stem or "run")
        name = clean_name(name, "run's name")
        with self._database.read() as connection:
            if run_sql.id_of(connection, name):
                raise run_sql.name_taken(name)

        run_id = uuid.uuid4().hex
        files = RunFiles(self.folder, run_id)
        try:
            check_array(model)  # only now is a signed-in user's path resolved
            store_sources(files, pop_sources(options))
            model = hub.with_downloads(model, options)
            placed = store_data(files, model if data is None else data, options)
            stored = store_model(files, files.model, model, options)
            sources = {"data": stored if data is None else placed, "model": stored, **earlier}
            sources |= {"audit": True} if audit else {}
            settings = Settings.from_keywords(**options).keywords()
            with self._database.write() as connection:
                run_sql.add(
                    connection,
                    run_id,
                    name=name,
                    draft=draft,
                    sources=sources,
                    settings=settings,
                    policy=asdict(policy),
                )
        except BaseException:
            shutil.rmtree(files.folder, ignore_errors=True)
            raise
        return self._run(run_id)

    def _id_of(self, run: Run | str) -> str:
        return self.run(run.id if isinstance(run, Run) else run).id

    def _earlier(self, run: Run | str | None, trained_on: str | bool | None) -> dict[str, Any]:
        """Return what a new run stores of the run whose labels it is to take."""
        if run is None and trained_on is not None:
            raise InputError("trained_on_labels is about another run's. Give --labels-from too.")
        if run is None:
            return {}
        earlier = self._opened(self._id_of(run))
        if not earlier.is_open:
            raise InputError(
                f"The run {earlier.row().name!r} is not open yet, so it has no labels."
            )
        answer = training_answer(earlier.queue(), trained_on)
        return {"labels_from": {"run": earlier.id, "trained_on": answer}}

    def _on_server(self, setting: str, source: Any, *, trusted: bool) -> Any:
        """Resolve a signed-in user's path in the data folder, and refuse one that leaves it."""
        if not is_path(source):
            return source
        if setting in hub.SETTINGS and hub.is_name(source, self.data_folder):
            return hub.download(source, setting, trusted=trusted)
        if self.data_folder is None:
            raise AccessError("Upload the file. To name server paths, start with --data-folder.")
        path = (self.data_folder / os.fspath(source).replace("\0", "")).resolve()
        if not path.is_relative_to(self.data_folder):
            raise AccessError(f"{source} is outside the server's data folder.")
        if not path.exists():
            raise InputError(f"The server's data folder has no {source}. Check the path.")
        return path


def _start(run: Run, wait: bool, progress: ProgressCallback) -> list[str]:
    """Score a new run, and return its notes if they are known by now."""
    try:
        run.start(wait=wait, progress=progress)
    except InputError:
        if not run.is_open:  # nobody can have labeled it
            run.delete()
        raise
    return [*run.facts.notes, *(run.carried.notes if run.carried else ())] if wait else []


def _named(source: Any) -> Path:
    return Path(source.name if isinstance(source, Upload) else source if is_path(source) else "")
