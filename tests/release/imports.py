"""The import paths that releases gave to public names. A path is never taken off these lists."""

# Their members, arguments and defaults are pinned too, in each release's JSON file.
_WITH_MEMBERS = """
    InputError Ranking Workspace prioritize rauc
    accounts.Accounts accounts.User
    jobs.control.Job jobs.control.Jobs
    labeling.actions.Action labeling.actions.Kind
    labeling.answers.Answers
    labeling.answers.outlook.Outlook labeling.answers.outlook.Precision
    labeling.answers.quality.ClassRate labeling.answers.quality.Quality
    labeling.answers.saving.Saving
    labeling.desk.Desk labeling.desk.Item
    labeling.gate.Gate
    labeling.progress.Progress
    labeling.report.Confusion labeling.report.Entry labeling.report.Report
    labeling.sheets.Sheet
    labeling.verdict.Status
    labeling.versions.VersionCheck
    metrics.estimates.Estimate metrics.gate.Outcome
    movement.records.FitStatus movement.records.ScoreStatus
    options.policy.Policy options.settings.Settings
    run.Run
    second_opinions.Hearing second_opinions.SecondOpinions second_opinions.Standing
    slices.found.Slice slices.traits.Source slicing.Slicing
    store.intake.Upload store.stored_run.Facts
    studies.Studies
"""

# What a manual shows, and the types that those above hand on.
_BY_NAME = """
    datasets.base.Dataset datasets.base.Graph datasets.base.Unreadable
    datasets.prepared.dataset.Dataset datasets.prepared.dataset.TextLabels
    errors.AccessError errors.CertPriError errors.CertPriWarning errors.InputError
    errors.NoSuchRun errors.StorageError errors.warning
    jobs.intake.Upload
    labeling.answers.ClassRate labeling.answers.Outlook labeling.answers.Quality
    labeling.answers.Saving
    labeling.ledger.Ledger labeling.open_run.OpenRun labeling.queue.Queue
    metrics.evidence.Draw metrics.evidence.Evidence metrics.rauc.rauc
    movement.records.fit_dtype
    options.checks.CheckOptions options.data.DataOptions options.model.ModelOptions
    options.ranking.RankingOptions options.scoring.ScoringOptions
    rankers.context.RankContext rankers.registry.RANKERS rankers.registry.Ranker
    rankers.learning.order.Pick rankers.learning.order.ServingOrder
    ranking.Ranking ranking.prioritize
    slices.traits.Trait slices.traits.Traits
    tasks.Task tasks.base.Contrast tasks.base.Goal tasks.base.Task
    tasks.classification.Classification tasks.multilabel.Multilabel tasks.regression.Regression
    workspace.Workspace
"""


WITH_MEMBERS, BY_NAME = _WITH_MEMBERS.split(), _BY_NAME.split()


def imported(path):
    """Run the import statement that a user would write."""
    module, _, name = f"certpri_core.{path}".rpartition(".")
    return getattr(__import__(module, fromlist=[name]), name)
