"""One run: a model, its inputs, their ranking and their labels."""

import os
import shutil
import tempfile
import uuid
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, cast

from certpri_core.accounts import User, require_lead
from certpri_core.analysis.estimates.answers import Answers
from certpri_core.analysis.release_gate import Gate, gate
from certpri_core.analysis.report.html_report import save_summary
from certpri_core.analysis.slices.found_slices import Slice
from certpri_core.analysis.slices.run_slices import Slicing, add_metadata
from certpri_core.analysis.versions import VersionCheck
from certpri_core.errors import AccessError, InputError
from certpri_core.jobs.control import Job, Jobs
from certpri_core.jobs.second_opinions import SecondOpinions
from certpri_core.jobs.studies import Studies
from certpri_core.labeling import exports
from certpri_core.labeling.actions import Action, Kind
from certpri_core.labeling.desk import Desk, Item
from certpri_core.labeling.export_files import check_writable
from certpri_core.labeling.label_import import import_labels
from certpri_core.labeling.open_run import OpenRun
from certpri_core.labeling.progress import Progress
from certpri_core.labeling.report import Report
from certpri_core.labeling.verdict import Status
from certpri_core.metrics.estimates import Estimate
from certpri_core.options.fields import check_names
from certpri_core.options.policy import Policy
from certpri_core.options.settings import Settings
from certpri_core.store import run_sql
from certpri_core.store.stored_run import Facts
from certpri_core.store.uploads import Upload
from certpri_core.tasks import Task
from certpri_core.utils.progress_callback import Report as Watcher
from certpri_core.utils.progress_callback import silent
from certpri_core.utils.user_text import clean_name

FilePath = str | os.PathLike[str]


class Run:
    """Get one from `Workspace`. All but labeling needs a lead, where someone is signed in."""

    def __init__(self, stored: OpenRun, user: User | None) -> None:
        self.id, self._stored, self._user = stored.id, stored, user

    @property
    def name(self) -> str:
        return self._stored.row().name

    @property
    def facts(self) -> Facts:
        return self._stored.facts

    @property
    def task(self) -> Task:
        return self._stored.task

    @property
    def settings(self) -> Settings:
        return self._stored.settings

    @property
    def policy(self) -> Policy:
        return self._stored.policy()

    @property
    def archived(self) -> bool:
        return self._stored.row().archived

    @property
    def is_draft(self) -> bool:
        return self._stored.row().draft

    @property
    def is_open(self) -> bool:
        """Whether the screen pass has ended, so that people can label."""
        return self._stored.files.table_path() is not None

    @property
    def state(self) -> str:
        """archived, checking, draft, scoring, refining, ready, failed or cancelled."""
        job = self.job()
        if self.archived:
            return "archived"
        if job is not None and job.state == "cancelled" and self.is_open:
            return "ready"  # only its refining was stopped
        if job is None or job.stopped:
            return "failed" if job is None else job.state
        if self.is_draft:
            return "checking" if job.running else "draft"
        if job.running:
            return "refining" if self.is_open else "scoring"
        return "ready"

    def job(self) -> Job | None:
        """The job that checks a draft, or else the one that scores the run."""
        return Jobs(self._stored).latest("check" if self.is_draft else "score")

    # Labeling

    def desk(self, labeler: str) -> Desk:
        return Desk(self._stored.queue(), self._labeler(labeler))

    def next_item(self, labeler: str) -> Item | None:
        """Lease the next input. The same one comes back until it is labeled or skipped.

        None when nothing is left for this labeler, though others may still hold inputs.
        """
        return self.desk(labeler).next_item()

    def label(
        self,
        input_id: str,
        value: Any,
        *,
        labeler: str,
        note: str | None = None,
        action_id: str | None = None,
    ) -> None:
        """Store a class, by index or name, or a regression value. On disk when this returns.

        A labeler's later label corrects their earlier one. A repeated `action_id` is ignored.
        """
        self._act(input_id, Kind.LABEL, labeler, value, note, action_id)

    def mark_wrong(self, input_id: str, *, labeler: str, note: str | None = None) -> None:
        """The prediction is wrong, but the right label is not known. It counts as a bug."""
        self._act(input_id, Kind.WRONG, labeler, note=note)

    def mark_unusable(self, input_id: str, *, labeler: str, note: str | None = None) -> None:
        self._act(input_id, Kind.UNUSABLE, labeler, note=note)

    def skip(self, input_id: str, *, labeler: str, note: str | None = None) -> None:
        self._act(input_id, Kind.SKIP, labeler, note=note)

    def undo(self, labeler: str) -> str | None:
        """Take back a labeler's last action that still stands. Returns its input's id."""
        return self.desk(labeler).undo()

    # Reviewing

    def decide(self, input_id: str, value: Any, *, lead: str, note: str | None = None) -> None:
        """A lead's label, which stands over all others. None decides that it is unusable."""
        self._act(input_id, Kind.DECISION, lead, value, note)

    def requeue_skipped(self, *, lead: str) -> int:
        """Offer skipped inputs again, also to those who skipped them. Returns how many."""
        queue, name = self._as_lead().queue(), self._labeler(lead)
        skipped = queue.ledger().with_status(Status.SKIPPED).tolist()
        queue.record_many([Action(index, Kind.REQUEUE, name, source="review") for index in skipped])
        return len(skipped)

    def import_labels(
        self,
        source: FilePath | Upload,
        *,
        labeler: str = "imported",
        encoding: str | None = None,
        decimal: str = "auto",
    ) -> int:
        """Add the labels in a table of ids and labels. Returns how many were new."""
        queue = self._as_lead().queue()
        with tempfile.TemporaryDirectory() as scratch:
            path = source.save(Path(scratch)) if isinstance(source, Upload) else Path(source)
            return import_labels(queue, path, labeler, encoding, decimal)

    # Results. Exports are JSON Lines if the name ends in .jsonl, and return their row count.

    def report(self, *, simulated: bool = False) -> Report:
        return Report(self._as_lead().queue(simulated=simulated))

    def progress(self, *, simulated: bool = False) -> Progress:
        return self.report(simulated=simulated).progress

    def estimate(self, *, simulated: bool = False) -> Estimate | None:
        """Accuracy, hidden bugs and more, with 95% intervals. None until there is evidence."""
        return self.answers(simulated=simulated).estimate

    def answers(self, *, simulated: bool = False) -> Answers:
        """The dashboard's figures: what the queue saved, how good the model is, what is ahead."""
        return Answers(self.report(simulated=simulated))

    def gate(self, min_accuracy: float, *, simulated: bool = False) -> Gate:
        """Ask as often as you like: at most 5% of runs ever get a wrong verdict."""
        return gate(self.report(simulated=simulated), min_accuracy)

    def slices(self, *, simulated: bool = False) -> list[Slice]:
        """The groups of inputs that hold the bugs, worst first."""
        return self.slicing(simulated=simulated).find()

    def slicing(self, *, simulated: bool = False) -> Slicing:
        """For confirming and exporting slices."""
        return Slicing(self.report(simulated=simulated))

    def add_metadata(
        self, source: Any, *, encoding: str | None = None, decimal: str = "auto"
    ) -> list[str]:
        """Add the columns of a table of ids, for slices. Returns notes on how it was read."""
        return add_metadata(self._as_lead(), source, encoding, decimal)

    def export_report(
        self, path: FilePath, *, simulated: bool = False, progress: Watcher = silent
    ) -> None:
        """One HTML file with the run's answers, or their figures alone if it ends in .json."""
        save_summary(self.report(simulated=simulated), path, progress)

    def export_bugs(self, path: FilePath, top: int | None = None) -> int:
        """The first `top` confirmed bugs by γ_L rank."""
        return exports.bugs(self.report(), top).save(path)

    def export_labels(self, path: FilePath) -> int:
        return exports.labels(self.report()).save(path)

    def export_events(self, path: FilePath) -> int:
        return exports.events(self.report()).save(path)

    def export_ranking(self, path: FilePath) -> int:
        report = self.report()
        return exports.ranking(report.table, report.run.dataset, report.task).save(path)

    def export_training_set(self, path: FilePath) -> Path:
        """The labeled inputs in their own form. Returns the path, with the ending that suits it."""
        target = check_writable(path)
        with tempfile.TemporaryDirectory(dir=target.parent, prefix=".export-") as scratch:
            written = exports.training_set(self.report(), Path(scratch, "training"))
            final = target.with_suffix(written.suffix)
            if final != target and final.exists():
                raise InputError(f"The training set would replace {final}. Choose another name.")
            return written.replace(final)

    def check_model(self, model: Any, **options: Any) -> VersionCheck:
        """Which labeled bugs a new version fixes, which remain, and which are new."""
        self.studies.check_version(model, **options)
        return cast(VersionCheck, self.studies.version())

    @property
    def opinions(self) -> SecondOpinions:
        return SecondOpinions(self._as_lead(), signed_in=self._user is not None)

    @property
    def studies(self) -> Studies:
        return Studies(self._as_lead(), confirm_models=self._user is not None)

    # Managing

    @property
    def jobs(self) -> Jobs:
        return Jobs(self._as_lead())

    def start(self, *, wait: bool = False, progress: Watcher = silent) -> None:
        """Score, from the last checkpoint if there is one: in a worker, or here with `wait`."""
        stored = self._as_lead()
        if self.state == "checking":
            raise InputError("The model and the data are still being checked. Wait for that first.")
        stored.change(draft=False)
        if wait:
            self.jobs.run("score", progress)
        else:
            self.jobs.start("score")

    def move_scoring(self, *, scheduler: str | None, device: str | None = None) -> None:
        """Say where later jobs run. No scheduler means this computer; no device, the same one."""
        changes = {"device": device} if device else {}
        self._as_lead().change_settings(scheduler=scheduler, **changes)

    def set_policy(self, **changes: Any) -> None:
        """Change fields of `Policy`, such as `order="learning"` or `second_on_bugs=True`."""
        stored = self._as_lead()
        with stored.database.write() as connection:
            run_sql.lock(connection, self.id)
            old = Policy(**run_sql.get(connection, self.id).policy)
            check_names(changes, asdict(old))
            new = replace(old, **changes)
            run_sql.change(connection, self.id, policy=asdict(new))
        if not self.is_open:
            return
        if (old.second_share, old.second_on_bugs) != (new.second_share, new.second_on_bugs):
            stored.queue().apply_policy()
        if self.learning_stalled:
            self.jobs.start("signals")

    @property
    def learning_pending(self) -> bool:
        """The learning order is chosen, but what it learns from is not computed yet."""
        return self.policy.order == "learning" and not self._stored.files.signals.exists()

    @property
    def learning_stalled(self) -> bool:
        """It is pending, and no scoring job is running that would see to it."""
        job = self.job()
        return self.is_open and self.learning_pending and not (job and job.running)

    def rename(self, name: str) -> None:
        self._as_lead().change(name=clean_name(name, "run's name"))

    def archive(self, archived: bool = True) -> None:
        """Hide the run from labelers and from the list of runs, or bring it back."""
        self._as_lead().change(archived=archived)

    def delete(self) -> None:
        """Remove the run with all its labels and files, for good."""
        self.jobs.cancel()
        with self._stored.database.write() as connection:
            run_sql.remove(connection, self.id)
        shutil.rmtree(self._stored.files.folder, ignore_errors=True)

    def _as_lead(self) -> OpenRun:
        require_lead(self._user)
        return self._stored

    def _labeler(self, name: str) -> str:
        name = clean_name(name, "labeler's name")
        if self._user is not None and name != self._user.name:
            raise AccessError(f"You are signed in as {self._user.name}, not as {name}.")
        return name

    def _act(
        self,
        input_id: str,
        kind: Kind,
        labeler: str,
        value: Any = None,
        note: str | None = None,
        action_id: str | None = None,
    ) -> None:
        if action_id is not None and not isinstance(action_id, str):
            raise InputError(f"action_id is {action_id!r}. Use a string.")
        stored, source = self._stored, "script"
        if kind == Kind.DECISION:
            stored, source = self._as_lead(), "review"
        queue, index = stored.queue(), stored.index_of(input_id)
        name, action_id = self._labeler(labeler), action_id or uuid.uuid4().hex
        queue.record([Action(index, kind, name, value, note, source=source, id=action_id)])
