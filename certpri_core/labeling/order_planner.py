"""Keep the serving order in step with the scores, the policy and the labels."""

import copy
import logging
import threading
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from certpri_core.errors import DamagedFile, InputError
from certpri_core.io.stored_files import MISSING, Stamp, stamp_of
from certpri_core.labeling.ledger import Ledger, bug_flags
from certpri_core.options.policy import Policy
from certpri_core.rankers.active.feature_store import CONSENSUS, FEATURES, GROUPS, MANIFEST
from certpri_core.rankers.active.hunts import hunt_order
from certpri_core.rankers.active.serving_order import DEFAULT_RANDOM_SHARE, ServingOrder
from certpri_core.rankers.active.spot_checks import SPOT_CHECK_SHARES
from certpri_core.rankers.opinion_records import OPINIONS_RESULT
from certpri_core.store.score_table import order_of
from certpri_core.store.stored_run import StoredRun

log = logging.getLogger(__name__)

LARGE_RUN, LAG = 200_000, 0.02
FIRST_PROBES, PROBE_AFTER, PROBES = 250, 30, 6  # after so many labels, and so many more, so many

Prober = Callable[[StoredRun, np.ndarray, np.ndarray, int], np.ndarray]
"""Given the verdicts, the inputs served and a count, it returns inputs that may show a slice."""


def probes_slices(policy: Policy) -> bool:
    return (policy.order, policy.goal) == ("learning", "both")


def random_share(policy: Policy) -> float:
    if policy.random_share is not None:
        return policy.random_share
    explores = (policy.order, policy.goal, policy.hunt) == ("learning", "bugs", "any")
    return DEFAULT_RANDOM_SHARE if explores else 0.0


def spot_check_share(policy: Policy) -> float:
    """Return the share of picks that measure the accuracy: uniform ones and the goal's own."""
    return 1 - (1 - random_share(policy)) * (1 - SPOT_CHECK_SHARES[policy.goal])


@dataclass(frozen=True)
class _OrderConfig:
    """What an order is built from. When any of it changes, the order is built anew."""

    table: tuple[Path | None, Stamp]  # and the second opinions' stamp
    features: list[Stamp]  # they change only when they are damaged or rebuilt
    learning: bool
    random_share: float
    check_share: float
    hunt: str
    probing: bool


class OrderPlanner:
    """With `background`, rebuilding and refitting happen on a thread, and no caller waits."""

    def __init__(self, run: StoredRun, *, background: bool, prober: Prober | None = None) -> None:
        self._run, self._background, self._prober = run, background, prober
        self._probed = 0  # the number of labels at the last search for probes
        self._built: tuple[_OrderConfig, ServingOrder] | None = None
        self._learned = (0, 0)
        self._fitted: tuple[tuple[_OrderConfig, int, int], ServingOrder] | None = None
        self._busy = threading.Lock()

    def order(self, ledger: Ledger, policy: Policy) -> ServingOrder:
        config = self._config(policy)
        built = self._built
        if built is None or replace(built[0], table=config.table) != config:
            # A lead's choice applies from the next pick. Only the learning may lag.
            built = self._built = config, self._build_to_serve(config)
            self._learned, self._probed = (0, 0), 0
        if (built[0] != config or self._refit_due(ledger, built[1])) and self._busy.acquire(False):
            self._learned = (ledger.additions, ledger.corrections)
            task = (
                built,
                config,
                ledger.teaching_errors(),
                ledger.status.copy(),
                ledger.taken.copy(),
            )
            if self._background:
                threading.Thread(target=self._update, args=task, daemon=True).start()
            else:
                self._update(*task)
        return (self._built or built)[1]

    def fitted(self, ledger: Ledger, policy: Policy) -> ServingOrder:
        """Return a separate order that knows every label so far, for explanations and forecasts.

        In a large run, where a page would wait for the refit, it may lack the last few labels.
        """
        key, fitted = (self._config(policy), ledger.additions, ledger.corrections), self._fitted
        if len(ledger.taken) >= LARGE_RUN:
            labels = np.count_nonzero(~np.isnan(ledger.teaching_errors()))
            for config, order in filter(None, (self._built, fitted and (fitted[0][0], fitted[1]))):
                if config == key[0] and abs(labels - order.labels) <= labels * LAG:
                    return copy.copy(order)  # the queue's own goes on learning
        if fitted is None or fitted[0] != key:
            fitted = key, self._build(key[0])
            fitted[1].learn(ledger.teaching_errors(), ledger.bugs())
            self._fitted = fitted
        return fitted[1]

    def _config(self, policy: Policy) -> _OrderConfig:
        learning = policy.order == "learning" and self._run.files.signals.exists()
        shares = random_share(policy), SPOT_CHECK_SHARES[policy.goal]
        files = self._run.files
        table = files.table_path(), stamp_of(files.signals / CONSENSUS)
        features = [stamp_of(files.signals / name) for name in (MANIFEST, FEATURES, GROUPS)]
        return _OrderConfig(table, features, learning, *shares, policy.hunt, probes_slices(policy))

    def _build(self, config: _OrderConfig) -> ServingOrder:
        files = self._run.files
        if config.learning and files.has_result(OPINIONS_RESULT) and not config.table[1]:
            raise DamagedFile(files.signals / CONSENSUS, MISSING)
        task, table = self._run.task, self._run.table()
        records, ranking = table["record"], order_of(table)
        return ServingOrder(
            ranking,
            files.signals if config.learning else None,
            random_share=config.random_share,
            check_share=config.check_share,
            seed=self._run.settings.scoring.seed,
            flagged=None if task.positive is None else task.predicts(records, task.positive),
            hunted=hunt_order(config.hunt, task, records, ranking),
        )

    def _build_to_serve(self, config: _OrderConfig) -> ServingOrder:
        """People may go on labeling without the features, but no estimate may go without them."""
        try:
            return self._build(config)
        except InputError as error:
            order = self._build(replace(config, learning=False))
            log.warning("The queue keeps the fixed order for now. %s", error)
            return order

    def _refit_due(self, ledger: Ledger, order: ServingOrder) -> bool:
        additions, corrections = self._learned
        return order.refit_due(additions, ledger.additions, ledger.corrections != corrections)

    def _update(
        self,
        built: tuple[_OrderConfig, ServingOrder],
        config: _OrderConfig,
        errors: np.ndarray,
        status: np.ndarray,
        taken: np.ndarray,
    ) -> None:
        try:
            order = built[1] if built[0] == config else self._build_to_serve(config)
            if order.learns:
                order.learn(errors, bugs := bug_flags(errors, status))
                wait = max(PROBE_AFTER, order.labels // 10)
                is_due = order.labels >= max(FIRST_PROBES, self._probed + wait)
                if self._prober and config.probing and is_due:
                    self._probed = order.labels
                    order.probe(self._prober(self._run, bugs, taken, PROBES))
            if self._built is built:
                self._built = config, order
        finally:
            self._busy.release()
