"""Put an input's events in the terms of a later run, and leave out those that do not hold there."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from certpri_core.labeling.actions import ANSWERS, Event, Kind
from certpri_core.labeling.carry.summary import NO_SUCH_CLASS, OTHER_PREDICTION
from certpri_core.labeling.verdict import Status, standing
from certpri_core.tasks import Task, Value

_VOTES = (*ANSWERS, Kind.DECISION)


@dataclass(frozen=True)
class Translator:
    old: Task
    new: Task
    classes: list[int | None]  # the new index of each old class

    def events(
        self, state: Any, history: Sequence[Any], predicted: Value | None
    ) -> tuple[list[Event], str | None]:
        """Return the events that carry over, and the reason if no answer is among them.

        `state` is the input's row in the old run, and `predicted` its prediction in the new one.
        """
        is_same = (predicted is None) == (state.predicted is None)
        is_same &= (
            predicted == self._value(state.predicted) and self.old.bug_rule == self.new.bug_rule
        )
        reasons = {each.action_id: self._why_not(each, is_same) for each in history}
        last = {_voter(each): each for each in standing(history) if each.kind in _VOTES}
        lost = {voter: why for voter, each in last.items() if (why := reasons[each.action_id])}
        # Leaving out an answer must not let its labeler's earlier one count again, nor end a
        # dispute or a decision in favour of the other side.
        loses_all = bool(lost) and (state.status == Status.DISPUTED or None in lost)
        events, dropped = [], set()
        for each in history:
            is_outdated = each.kind in _VOTES and (loses_all or _voter(each) in lost)
            if is_outdated or reasons[each.action_id] or each.target in dropped:
                dropped.add(each.action_id)
            else:
                event = Event(*(getattr(each, name) for name in Event._fields))
                events.append(event._replace(value=self._value(each.value), source="carried"))
        is_unanswered = loses_all or len(lost) == len(last)
        return events, next(iter(lost.values()), None) if is_unanswered else None

    def _why_not(self, event: Any, same_prediction: bool) -> str | None:
        if event.value is not None and self._value(event.value) is None:
            return NO_SUCH_CLASS
        return OTHER_PREDICTION if event.kind == Kind.WRONG and not same_prediction else None

    def _value(self, value: Any) -> Value | None:
        if value is None or not self.old.has_classes:
            return value
        classes = [self.classes[each] for each in self.old.members(value)]
        if None in classes:
            return None
        return self.new.parse(classes[0] if self.old.one_class else classes)


def _voter(event: Any) -> str | None:
    """Return the labeler, or None for a decision, of which only the last one counts."""
    return None if event.kind == Kind.DECISION else event.labeler
