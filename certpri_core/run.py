"""One run: a model, its inputs, their ranking and their labels."""

import os
import shutil
import uuid
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, cast

from certpri_core.accounts import User, require_lead
from certpri_core.analysis.estimates.dashboard_figures import Answers
from certpri_core.analysis.release_gate import Gate, gate
from certpri_core.analysis.report.html_report import save_report
from certpri_core.analysis.retest import VersionCheck
from certpri_core.analysis.slices.found_slices import Slice
from certpri_core.analysis.slices.run_slices import Slicing, add_metadata
from certpri_core.analysis.versions.comparison import Comparison
from certpri_core.annotations.labels.class_lists import ClassList
from certpri_core.errors import AccessError, InputError, warn_of
from certpri_core.jobs.candidates import Candidates
from certpri_core.jobs.class_naming import name_classes
from certpri_core.jobs.control import Job, Jobs
from certpri_core.jobs.damage import Damage, find_damage
from certpri_core.jobs.second_opinions import SecondOpinions
from certpri_core.jobs.study_requests import Studies
from certpri_core.labeling import audit_exports, exports
from certpri_core.labeling.actions import Action, Kind
from certpri_core.labeling.batches.run_batches import Batch, Batches
from certpri_core.labeling.carry.summary import Carried
from certpri_core.labeling.desk import Desk, Item
from certpri_core.labeling.imports import Imports
from certpri_core.labeling.open_run import OpenRun
from certpri_core.labeling.progress import Progress
from certpri_core.labeling.queue_report import Report
from certpri_core.labeling.training_exports import export_training_set
from certpri_core.labeling.verdict import Status
from certpri_core.metrics.estimates import Estimate
from certpri_core.options.batch_options import DEFAULT_LABELER, DEFAULT_SIZE
from certpri_core.options.fields import check_names
from certpri_core.options.policy import Policy
from certpri_core.options.settings import Settings
from certpri_core.rankers.active.hunts import check_hunt
from certpri_core.store import run_sql
from certpri_core.store.deleted_runs import notices_deletion
from certpri_core.store.stored_run import Facts
from certpri_core.tasks import Task
from certpri_core.utils.progress_callback import ProgressCallback, silent
from certpri_core.utils.user_text import clean_name

FilePath = str | os.PathLike[str]


@notices_deletion("_stored")
class Run:
    """One model with its inputs, their ranking and their labels. Get it from a `Workspace`.

    Where someone is signed in, everything but labeling needs a lead. A call that takes
    `simulated=True` then reads the replayed ground truth instead of people's labels. An export is
    CSV, or JSON Lines if its name ends in `.jsonl`.
    """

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
        return self._stored.is_open

    @property
    def state(self) -> str:
        """Either archived, checking, draft, scoring, refining, ready, failed or cancelled.

        It is damaged instead while `damage` finds something, unless it is archived.
        """
        job = self.job()
        if self.archived:
            return "archived"
        if self.damage():
            return "damaged"
        if job is not None and job.state == "cancelled" and self.is_open:
            return "ready"  # only its refining was stopped
        if job is None or job.stopped:
            return "failed" if job is None else job.state
        if self.is_draft:
            return "checking" if job.running else "draft"
        if job.running:
            return "refining" if self.is_open else "scoring"
        return "ready"

    def damage(self) -> list[Damage]:
        """Return the files that are missing or cut short. `start` rebuilds those that it can.

        It is empty while the run is being scored, since that job mends or reports them itself.

        >>> run.damage()
        []
        """
        job = self.job()
        return [] if job and job.running else find_damage(self._stored)

    def job(self) -> Job | None:
        """Return the job that previews a draft, or else the one that scores the run."""
        return Jobs(self._stored).latest("check" if self.is_draft else "score")

    # Labeling

    def desk(self, labeler: str) -> Desk:
        return Desk(self._stored.queue(), self._labeler(labeler))

    def next_item(self, labeler: str) -> Item | None:
        """Lease the next input to `labeler`, who gets the same one again until they answer it.

        Returns:
            The input, or None if nothing is left for this labeler.

        Example:
            >>> item = run.next_item("ana")
            >>> item.id, item.predicted
            ('3', 0)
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
        """Store a label. It is on disk when this returns, and corrects the labeler's earlier one.

        Args:
            input_id: The input's id, as in `Item.id`.
            value: A class's index or name, a list of them for multi-label, or a regression's value.
            labeler: The name of whoever gave the label.
            note: Any text to keep with it.
            action_id: A string of your own that makes a retry harmless: a repeat is ignored.

        Example:
            >>> run.label("3", "dog", labeler="ana")
        """
        self._act(input_id, Kind.LABEL, labeler, value, note, action_id)

    def mark_wrong(self, input_id: str, *, labeler: str, note: str | None = None) -> None:
        """Count an input as a bug without naming its right label. The arguments are `label`'s.

        >>> run.mark_wrong("3", labeler="ana")
        """
        self._act(input_id, Kind.WRONG, labeler, note=note)

    def mark_unusable(self, input_id: str, *, labeler: str, note: str | None = None) -> None:
        """Count an input as neither a bug nor a pass. The arguments are `label`'s.

        >>> run.mark_unusable("3", labeler="ana", note="blank picture")
        """
        self._act(input_id, Kind.UNUSABLE, labeler, note=note)

    def skip(self, input_id: str, *, labeler: str, note: str | None = None) -> None:
        """Leave an input to the other labelers. The arguments are `label`'s.

        >>> run.skip("3", labeler="ana")
        """
        self._act(input_id, Kind.SKIP, labeler, note=note)

    def undo(self, labeler: str) -> str | None:
        """Take back `labeler`'s last action, and return its input's id, or None if there is none.

        >>> run.undo("ana")
        '2'
        """
        return self.desk(labeler).undo()

    # Reviewing

    def decide(self, input_id: str, value: Any, *, lead: str, note: str | None = None) -> None:
        """Store `lead`'s label, which overrules all others. A `value` of None means unusable.

        >>> run.decide("0", "cat", lead="lee")
        """
        self._act(input_id, Kind.DECISION, lead, value, note)

    def requeue_skipped(self, *, lead: str) -> int:
        """Offer the skipped inputs to everyone again, in `lead`'s name, and return their number.

        >>> run.requeue_skipped(lead="lee")
        0
        """
        queue, name = self._as_lead().queue(), self._labeler(lead)
        skipped = queue.ledger().with_status(Status.SKIPPED).tolist()
        queue.record_many([Action(index, Kind.REQUEUE, name, source="review") for index in skipped])
        return len(skipped)

    def import_labels(
        self,
        source: Any,
        *,
        labeler: str = "imported",
        encoding: str | None = None,
        decimal: str = "auto",
        columns: Any = None,
        label_numbers: str = "auto",
        replace: bool = False,
        preview: bool = False,
    ) -> int:
        """Add labels that were made elsewhere, all or none, and return how many were new.

        `imports.add` takes the same arguments, and says what became of each row.

        Args:
            source: A table of ids and labels, as a file or a DataFrame, or a tool's export.
            labeler: The name for rows that have none. By default, a batch's rows get its labeler.
            encoding: The code page, if the file is not Unicode and several fit.
            decimal: "point" or "comma", if the file's numbers leave it open.
            columns: The columns' roles, such as `{"id": "source_id"}`, where they are unclear.
            label_numbers: "indices" or "from-1", if labels that are numbers leave it open.
            replace: Also store a label that its labeler has since corrected or undone.
            preview: Store nothing, and only count.

        Example:
            >>> _ = Path("more.csv").write_text("id,label\\n7,fox\\n")
            >>> run.import_labels("more.csv")
            1
        """
        summary = self.imports.add(
            source,
            labeler=labeler,
            replace=replace,
            preview=preview,
            encoding=encoding,
            decimal=decimal,
            columns=columns,
            label_numbers=label_numbers,
        )
        warn_of(summary.warnings("pass replace=True"))
        return summary.count

    def export_batch(
        self,
        path: FilePath,
        *,
        size: int = DEFAULT_SIZE,
        labeler: str = DEFAULT_LABELER,
        format: str | None = None,
        without_inputs: bool = False,
    ) -> Batch:
        """Write the queue's next inputs, shuffled, to be labeled elsewhere.

        `import_labels` takes the file back. Until then, no desk gets these inputs.

        Args:
            path: The file. Pictures and recordings go in a folder beside it, or all in a `.zip`.
            size: The number of inputs, if as many are left.
            labeler: Who will label them. Rows that name nobody else get this name.
            format: "csv", "xlsx" or "label-studio". By default it follows the file's ending.
            without_inputs: List only the run's own ids, for labelers who have the inputs.

        Example:
            >>> run.export_batch("batch.csv", size=5, labeler="vendor").size
            5
        """
        return self.batches.export(path, size, labeler, format, without_inputs=without_inputs)

    @property
    def batches(self) -> Batches:
        return Batches(self._as_lead())

    @property
    def imports(self) -> Imports:
        return Imports(self._as_lead())

    # Results

    def report(self, *, simulated: bool = False) -> Report:
        """Return a snapshot of the queue, with every input and its state."""
        return Report(self._as_lead().queue(simulated=simulated))

    def progress(self, *, simulated: bool = False) -> Progress:
        """Return the counts of labels and bugs, and the live RAUC.

        >>> run.progress().labeled, run.progress().bugs
        (3, 2)
        """
        return self.report(simulated=simulated).progress

    def estimate(self, *, simulated: bool = False) -> Estimate | None:
        """Return the accuracy and the hidden bugs with 95% intervals, or None if it is too early.

        >>> run.estimate() is None  # it needs 20 spot checks
        True
        """
        return self.answers(simulated=simulated).estimate

    def answers(self, *, simulated: bool = False) -> Answers:
        """Return the dashboard's figures.

        >>> list(run.answers().figures())
        ['saving', 'quality', 'outlook']
        """
        return Answers(self.report(simulated=simulated))

    def gate(
        self,
        min_accuracy: float | None = None,
        *,
        min_precision: float | None = None,
        min_recall: float | None = None,
        positive: str | int | None = None,
        simulated: bool = False,
    ) -> Gate:
        """Return whether the labels show that each figure reaches its bar.

        Precision and recall are those of the class `positive`, which is by default the run's own.
        Ask as often as you like: for each bar, at most 5% of runs ever get a wrong verdict.

        >>> run.gate(0.9).outcome.name
        'MISSED'
        """
        return gate(
            self.report(simulated=simulated), min_accuracy, min_precision, min_recall, positive
        )

    def slices(self, *, simulated: bool = False) -> list[Slice]:
        """Return the groups of inputs that hold more than their share of the bugs, worst first.

        >>> [found.name for found in run.slices()]
        []
        """
        return self.slicing(simulated=simulated).find()

    def slicing(self, *, simulated: bool = False) -> Slicing:
        """Return the object that confirms and exports slices."""
        return Slicing(self.report(simulated=simulated), self.jobs.ensure_attributes)

    def add_metadata(
        self,
        source: Any,
        *,
        encoding: str | None = None,
        decimal: str = "auto",
        columns: Any = None,
    ) -> list[str]:
        """Add columns that slices may be made of, and return notes on how they were read.

        `source` is a table file or a DataFrame with ids. The other arguments are `import_labels`'s.

        >>> notes = run.add_metadata(pd.DataFrame({"id": range(12), "camera": ["A", "B"] * 6}))
        """
        return add_metadata(
            self._as_lead(), source, encoding=encoding, decimal=decimal, columns=columns
        )

    def export_report(
        self, path: FilePath, *, simulated: bool = False, progress: ProgressCallback = silent
    ) -> None:
        """Write the report to `path` as one HTML file, or its figures alone if it ends in `.json`.

        >>> run.export_report("report.html")
        """
        save_report(self.slicing(simulated=simulated), path, progress)

    def export_bugs(self, path: FilePath, top: int | None = None) -> int:
        """Write the first `top` confirmed bugs by γ_L rank to `path`, and return their number.

        >>> run.export_bugs("bugs.csv", top=100)
        2
        """
        return exports.bugs(self.report(), top).save(path)

    def export_labels(self, path: FilePath) -> int:
        """Write every answered input with its verdict to `path`, and return their number.

        >>> run.export_labels("labels.csv")
        3
        """
        return exports.labels(self.report()).save(path)

    def export_events(self, path: FilePath) -> int:
        """Write every action, corrections and undos included, to `path`, and return their number.

        >>> run.export_events("events.jsonl")
        3
        """
        return exports.events(self.report()).save(path)

    def export_ranking(self, path: FilePath) -> int:
        """Write every input's rank and scores to `path`, and return their number.

        >>> run.export_ranking("ranking.csv")
        12
        """
        report = self.report()
        return exports.ranking(
            report.table, report.run.dataset, report.task, report.run.outside
        ).save(path)

    def export_training_set(self, path: FilePath, *, without_checks: bool = False) -> Path:
        """Write the labeled inputs in the data's own form, and return `path` with its ending.

        `without_checks` keeps the spot checks back, so that they can measure the next version.

        >>> run.export_training_set("training").name
        'training.npz'
        """
        return export_training_set(self.report(), path, without_checks=without_checks)

    def export_corrections(self, path: FilePath) -> int:
        """Write an audit's changed and unusable labels to `path`, and return their number.

        >>> audit = workspace.create_audit([0, 1, 2] * 4, model, inputs, name="audit")
        >>> audit.label("0", 2, labeler="ana")
        >>> audit.export_corrections("corrections.csv")
        1
        """
        return audit_exports.corrections(self.report()).save(path)

    def export_corrected(self, path: FilePath) -> Path:
        """Write all of an audit's labels, corrected, as they came. Return `path` with its ending.

        If they came otherwise, a `.csv` or `.jsonl` gets a plain table of ids and labels.

        >>> audit = workspace.create_audit([0, 1, 2] * 4, model, inputs, name="audit")
        >>> audit.export_corrected("corrected").name
        'corrected.npy'
        """
        written, notes = audit_exports.export_corrected(self.report(), path)
        warn_of(notes)
        return written

    # Other versions

    def compare(self, model: Any, *, name: str | None = None, **options: Any) -> Comparison:
        """Add another version. The queue then serves the disagreements, until it has a verdict.

        Args:
            model: The version or its predictions for every input, given as to `create_run`.
            name: Its name. Adding the same version again under it is harmless.
            **options: `not_worse_than`, a margin of accuracy such as 0.01; `trained_on_labels`,
                as for `create_run`; and how to load it, such as `trust_code` or `columns`.

        Example:
            >>> run.compare(model, name="v2")
            <Comparison 'v2': equal, 0 points>
        """
        found = self.comparison(self.candidates.add(model, name=name, wait=True, **options))
        warn_of(found.notes)
        return found

    def comparison(self, name: str | None = None, *, simulated: bool = False) -> Comparison:
        """Return how the version `name` stands by the labels so far.

        >>> _ = run.compare(model, name="v2")
        >>> run.comparison("v2").difference
        (0.0, 0.0, 0.0)
        """
        name = self.candidates.named(name).name
        return next(each for each in self.comparisons(simulated=simulated) if each.name == name)

    def comparisons(self, *, simulated: bool = False) -> list[Comparison]:
        """Return the comparison of every version that was added, oldest first.

        >>> run.comparisons()
        []
        """
        report = self.report(simulated=simulated)
        standings = report.queue.standings(report.ledger)
        slicing = Slicing(report, self.jobs.ensure_attributes)
        return [Comparison(slicing, standings, each) for each in standings.candidates]

    @property
    def candidates(self) -> Candidates:
        return Candidates(self._as_lead(), signed_in=self._user is not None)

    @property
    def carried(self) -> Carried | None:
        """What came over from the run named by `labels_from`, once this one is open."""
        carried = self._stored.row().sources.get("labels_from", {}).get("carried")
        return carried and Carried(**carried)

    def check_model(self, model: Any, **options: Any) -> VersionCheck:
        """Retest: run a new version of the model on the labeled inputs.

        Args:
            model: The new version or its predictions, given as to `Workspace.create_run`.
            **options: How to load it, such as `trust_code`, `model_code` or `columns`.

        Returns:
            Which bugs it fixes, which remain, and which are new.

        Example:
            >>> retest = run.check_model(model)
            >>> len(retest.fixed), len(retest.remaining), len(retest.new)
            (0, 2, 0)
        """
        self.studies.check_version(model, **options)
        retest = cast(VersionCheck, self.studies.version())
        warn_of(retest.notes)
        return retest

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

    def start(self, *, wait: bool = False, progress: ProgressCallback = silent) -> None:
        """Score the run from its last checkpoint: in a worker, or in this process with `wait`.

        It also rebuilds what it can of `damage`, and fails if anything else is left.

        >>> run.start(wait=True)
        """
        stored = self._as_lead()
        if self.state == "checking":
            raise InputError("The preview is still being made. Wait for that first.")
        stored.change(draft=False)
        if wait:
            self.jobs.run("score", progress)
        else:
            self.jobs.start("score")

    def move_scoring(self, *, scheduler: str | None, device: str | None = None) -> None:
        """Choose where later jobs run. No scheduler means here, and no device the same one."""
        changes = {"device": device} if device else {}
        self._as_lead().change_settings(scheduler=scheduler, **changes)

    def set_policy(self, **changes: Any) -> None:
        """Change how the run is labeled. The keywords are the fields of `Policy`.

        >>> run.set_policy(goal="both", second_on_bugs=True)
        """
        stored = self._as_lead()
        if "hunt" in changes and stored.row().facts:  # or else the preview checks it
            wanted = Policy(hunt=changes["hunt"], goal=changes.get("goal", self.policy.goal))
            warn_of(check_hunt(wanted, stored.task.positive))
        with stored.database.write() as connection:
            run_sql.lock(connection, self.id)
            old = Policy(**run_sql.get(connection, self.id).policy)
            check_names(changes, asdict(old))
            new = replace(old, **changes)
            run_sql.change(connection, self.id, policy=asdict(new))
        if not self.is_open:
            return
        if any(
            getattr(old, n) != getattr(new, n)
            for n in ("second_share", "second_on_bugs", "recheck")
        ):
            stored.queue().apply_policy()
        if self.learning_stalled:
            self.jobs.start("signals")

    @property
    def learning_pending(self) -> bool:
        """Whether the learning order is chosen, and its features are not computed yet."""
        return self.policy.order == "learning" and not self._stored.files.signals.exists()

    @property
    def learning_stalled(self) -> bool:
        """Whether those features are pending, and no running job will compute them."""
        job = self.job()
        return self.is_open and self.learning_pending and not (job and job.running)

    def rename(self, name: str) -> None:
        """Give the run a `name` that no other run of the workspace has.

        >>> run.rename("release 2")
        """
        self._as_lead().change(name=clean_name(name, "run's name"))

    def name_classes(
        self, source: Any, *, encoding: str | None = None, preview: bool = False
    ) -> ClassList:
        """Name the classes, or correct their names. No name may move to another index.

        Args:
            source: A list or a file, as for the option `classes`.
            encoding: The code page, if the file is not Unicode and several fit.
            preview: Store nothing, and only check the list.

        Example:
            >>> run.name_classes(["cat", "hound", "fox"]).names
            ['cat', 'hound', 'fox']
        """
        return name_classes(self._as_lead(), source, encoding=encoding, preview=preview)

    def archive(self, archived: bool = True) -> None:
        """Hide the run from labelers and from the list of runs, or bring it back with False.

        Archiving stops the run's jobs. `start` goes on scoring from where they were.

        >>> run.archive()
        """
        self._as_lead().change(archived=archived)
        if archived:
            self.jobs.cancel()

    def delete(self) -> None:
        """Remove the run with all its labels and files, for good.

        >>> run.delete()
        """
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
