"""From a log as it was read to the one that is planned in, with all that the user knows of it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fmdp_compile.core.errors import LimitError, listing
from fmdp_compile.core.model.fleet import Coupling
from fmdp_compile.core.model.objective import AVERAGE, Objective
from fmdp_compile.core.model.spaces import Spaces
from fmdp_compile.core.model.steps import History
from fmdp_compile.core.model.trees import parents
from fmdp_compile.fitting.contradictions import Contradiction, contradictions
from fmdp_compile.fitting.fleet.budgets import check_groups
from fmdp_compile.fitting.fleet.idle import describe_idle
from fmdp_compile.fitting.fleet.preparing import roster_of, summary_of_fleet, with_neighbours
from fmdp_compile.fitting.known import Known, KnownReward
from fmdp_compile.fitting.screening.edges import settled
from fmdp_compile.fitting.screening.relevance import relevant
from fmdp_compile.fitting.screening.sample import FailedCheck, sample_of
from fmdp_compile.fitting.screening.screen import Screening, lag_depths, screen
from fmdp_compile.fitting.screening.suspects import outcome_columns, shared_budget
from fmdp_compile.fitting.selection import Fitter
from fmdp_compile.fitting.summary import summarise
from fmdp_compile.heuristics.pessimism.behaviour import operators_columns
from fmdp_compile.heuristics.pessimism.enumerated import can_enumerate
from fmdp_compile.heuristics.trees.dynamics import Dynamics
from fmdp_compile.heuristics.trees.given import GivenRule, copying
from fmdp_compile.heuristics.trees.structure import StructureSearch
from fmdp_compile.learning.configuration import Parts
from fmdp_compile.logs.recoding import without
from fmdp_compile.planning.learned import Planning
from fmdp_compile.settings import Settings

__all__ = ["Prepared", "Preparer"]


class Prepared(NamedTuple):
    """The log as it is planned in, the means to analyse it, and what its tests found."""

    history: History
    fitter: Fitter
    screening: Screening
    contradictions: list[Contradiction]


@dataclass(frozen=True)
class Preparer:
    """If `whole_state`, no factor is left out that the user chose the values of."""

    known: Known
    settings: Settings
    objective: Objective
    planning: Planning
    whole_state: bool
    coupling: Coupling | None = None
    aim: Objective = AVERAGE
    """What a fleet is planned for, whereas it is scored by the `objective`."""
    idle: np.ndarray | None = None
    """A fleet's idle action."""

    def prepare(self, history: History, lag: Any) -> Prepared:
        """`lag` is the option of `fit`."""
        random = np.random.default_rng([self.settings.seed, 13])
        note: list[str] = []
        if history.unsettled:
            history, note = self._binned(history, lag)
        history, contradicted = self._informed(history)
        searches = not (isinstance(lag, str) and lag == "none")
        lag_depths(history.spaces, lag if searches else {})  # a count may have no lag
        coupling = self.coupling
        failed_checks = list[FailedCheck]()
        if self.idle is not None:
            note.append(describe_idle(history, self.idle))
        if coupling and coupling.has_budget:
            assert self.idle is not None
            check_groups(history, self.idle)
        else:
            failed_checks += shared_budget(history)
        if coupling and coupling.links:
            history, coupling, more, of_links = with_neighbours(
                history, coupling, lambda *given: self._fitter(*given).best
            )
            note += more
            failed_checks += of_links
        depths = lag_depths(history.spaces, lag) if searches else None
        all_given = len(self.known.transitions) == len(history.spaces.states) and self.known.reward
        history, screening = screen(
            history,
            self.objective,
            depths or {},
            random,
            rewards=not self.known.reward,
            searches=depths is not None and not all_given,
        )
        screening.note[:0] = note
        screening.failed += failed_checks
        fitter = self._fitter(history, coupling)
        model = replace(fitter.parts[0], reward=fitter.parts[1][0])
        screening.failed += outcome_columns(history, fitter.sample, model, random)
        named = {e.name for e in history.recipe.lags if depths and e.column in lag}
        named.update(
            name for e in (coupling.counts if coupling else ()) for name in (e.name, e.trait.factor)
        )
        named.update(e.name for e in history.recipe.derived if e.is_lookup)
        ignored = self._bystanders(fitter, model, named)
        if ignored:
            screening.note.append(_left_out(ignored))
            screening.forget(ignored)
            history = without(history, ignored)
            fitter = self._fitter(history, coupling)
        if coupling:
            fitter = self._for_fleet(fitter, history, coupling)
        return Prepared(history, fitter, screening, contradicted)

    def _binned(self, history: History, lag: Any) -> tuple[History, list[str]]:
        paying = history
        rough = history.unsettled
        if self.known.reward:
            paying = KnownReward(self.known.reward, history.spaces).paying(history)
        needed = {name.removeprefix("next_") for name in self.known.names}
        needed.update(self.known.transitions, lag if isinstance(lag, Mapping) else ())
        history = settled(history, sample_of(paying), needed, moves=self.objective.horizon != 1)
        edges = {factor.name: factor.edges for factor in history.spaces.states}
        note = [
            f"{name} is cut at {listing((f'{edge:g}' for edge in edges[name]), 32)}."
            for name in rough
            if name in edges
        ]
        ignored = [name for name in rough if name not in edges]
        return history, note + ([_left_out(ignored)] if ignored else [])

    def _informed(self, history: History) -> tuple[History, list[Contradiction]]:
        """The history with the user's rewards and rules of legality; and where it disagrees."""
        spaces, known = history.spaces, self.known
        spaces = replace(spaces, preconditions=spaces.preconditions + known.preconditions(spaces))
        reward = KnownReward(known.reward, spaces) if known.reward else None
        if reward:
            spaces = replace(spaces, preconditions=spaces.preconditions + reward.preconditions())
        history = replace(history, spaces=spaces)
        contradicted = contradictions(history, reward, known.rules(spaces))
        return reward.paying(history) if reward else history, contradicted

    def _for_fleet(self, fitter: Fitter, history: History, coupling: Coupling) -> Fitter:
        if not can_enumerate(fitter.parts[0]):
            raise LimitError(
                f"{history.name}: a unit has {history.spaces.state_count:,} states, too many to "
                "list for a fleet; leave some columns out with --ignore, or give fewer --bin"
            )
        assert self.idle is not None
        roster = roster_of(history, coupling, self.idle, self.aim, self.settings.limits)
        return replace(
            fitter, roster=roster, summary=summary_of_fleet(fitter.summary, history, roster)
        )

    def _fitter(self, history: History, coupling: Coupling | None) -> Fitter:
        spaces = history.spaces
        table = None
        reward = KnownReward(self.known.reward, spaces) if self.known.reward else None
        # A one-step log learns no dynamics, so a reward that reads them is learned as it was paid.
        if reward and not (self.objective.horizon == 1 and reward.reads_drawn):
            table = reward.table()
        rules = self.known.rules(spaces) | _shifts(history)
        counts = {count.name for count in coupling.counts} if coupling else ()
        rules |= {k: copying(k, f.size) for k, f in enumerate(spaces.states) if f.name in counts}
        search = StructureSearch(Parts.of(self.settings).grant(spaces), True, rules, table)
        summary = summarise(history, self.objective, self.settings.seed)
        name = Path(history.name.partition(",")[0]).stem
        return Fitter(name, search, self.settings, summary, self.planning, sample_of(history))

    def _bystanders(self, fitter: Fitter, model: Dynamics, named: set[str]) -> list[str]:
        """The columns to leave out: none, unless there are more states and actions than steps."""
        spaces, settings = model.spaces, self.settings
        is_wide = spaces.state_count * spaces.action_count > fitter.summary.steps
        scoped = settings.parents or settings.always or settings.scope_sizes
        if not is_wide or self.whole_state or scoped or len(model.relevant) == len(spaces.states):
            return []
        rows = fitter.summary.balanced
        model = fitter.search.with_weak_effects(model, rows, every=True)
        needed = _needed(spaces, self.known, fitter.search)
        needed.update(k for k, factor in enumerate(spaces.states) if factor.name in named)
        kept = relevant(model, needed | operators_columns(spaces, rows))
        return [factor.name for k, factor in enumerate(spaces.states) if k not in kept]


def _needed(spaces: Spaces, known: Known, search: StructureSearch) -> set[int]:
    """The columns of a step that the user's functions read or give."""
    names = set(known.transitions).union(*map(parents, spaces.preconditions))
    names.update(name.removeprefix("next_") for name in known.names)
    needed = {k for k, factor in enumerate(spaces.states) if factor.name in names}
    reward = KnownReward(known.reward, spaces).bound.columns if known.reward else ()
    return needed.union(reward, range(len(spaces.inputs) + len(spaces.states), len(search.factors)))


def _shifts(history: History) -> dict[int, GivenRule]:
    """A lag's next value is the present one of the lag before it."""
    inputs, lags = history.spaces.inputs, history.recipe.lags
    columns = {factor.name: k for k, factor in enumerate(inputs)}
    names = {
        (derived.column, derived.flag, derived.lag): derived.name
        for derived in history.recipe.derived
    }
    rules = {}
    for lag in lags:
        source = columns[names.get((lag.column, lag.flag, lag.lag - 1), lag.column)]
        rules[columns[lag.name]] = copying(source, inputs[source].size)
    return rules


def _left_out(names: list[str]) -> str:
    return f"No effect of {listing(names)} was found, so the policy leaves that out."
