"""Dispatches a shop with further rules in about the order of its eased problem, and tunes the rule by which it does."""

from dataclasses import dataclass
from functools import cache, partial
from typing import NamedTuple, Self

import numpy as np

from pyomo_sched._search.local.plain.local_search import rank
from pyomo_sched._search.local.shop.first_schedules import needed_by
from pyomo_sched._search.local.shop.lifting import NO_START, holds_at, listed, starts_in, tied_groups, usable_machines
from pyomo_sched._search.local.shop.tied_dispatch import Rule, by_tied_groups
from pyomo_sched.instance._instance import Solution
from pyomo_sched.instance._types import Floats, Ints
from pyomo_sched.instance.shop._costs import ShopCosts
from pyomo_sched.instance.shop._further import FurtherInstance
from pyomo_sched.instance.shop._orders import count_options, orders_of
from pyomo_sched.problem._features import FURTHER_RULES, LINKS, SEQUENCED_SHOP, Feature, Scope

from ..engine import Engine, Snapshot
from ..findings import Findings, Hint
from .schedules import shop_costs

_FIRST_HANDICAP, _STRICT_HANDICAP = 0.1, 3.0  # Of the time that one group takes of all machines.
_BY_DUE = (0.0, 0.5, 0.9, 0.999)  # The last is short of 1, so that the guide still breaks ties.
_SWITCHING = 0.25  # The chance that a trial draws its list, or its surcharge, anew.
_SPREAD = 0.6  # A trial multiplies each charge of the rule by a factor whose logarithm has this standard deviation.
_LEAST_WINDOW, _MOST_WINDOW = 4, 120
_WORK_PER_OPTION = 150  # For each place of the window.
_WORK_PER_SCHEDULE = 5e5


@dataclass(frozen=True)
class EasedGuide(Hint):
    """The best solution of the eased problem, with this instance's jobs and slots."""

    solution: Solution


class _Trial(NamedTuple):
    """The settings that give one schedule."""

    rule: Rule
    by_due: float = 0.0  # How far the list follows the orders' due dates instead of the guide, from 0 to 1.
    surcharge: float = 0.0  # What a job may spend on a mode that ends sooner.


@dataclass(frozen=True)
class BestTiedRule(Hint):
    """The trial that has given the best schedule so far."""

    trial: _Trial
    rank: tuple[float, float]  # Of its schedule.

    def joined(self, older: Self) -> Self:
        return min(self, older, key=lambda hint: hint.rank)


class TiedDispatch(Engine):
    """Makes a few standard trials, and then random ones near the best, for as long as its work lasts."""

    name = "dispatch under further rules"
    scopes = tuple(Scope(SEQUENCED_SHOP | LINKS | FURTHER_RULES, needs=Feature.SHOP | rule) for rule in FURTHER_RULES)

    def step(self, state: Snapshot, work: float) -> Findings:
        costs, instance, guide = shop_costs(state), state.instance, state.hint(EasedGuide)
        assert isinstance(instance, FurtherInstance)
        if guide is None or not instance.possible.any():
            return
        dispatcher = _Dispatcher(costs, instance, guide.solution, work)
        best = state.hint(BestTiedRule)
        waiting = [] if best else dispatcher.first_trials()
        for _ in range(max(1, len(waiting), int(work / dispatcher.work_per_trial))):
            trial = _near(best.trial, instance.surcharges, state.rng) if best and not waiting else waiting.pop(0)
            found = dispatcher.schedule(trial, state.clock.halt)
            yield found
            tried = BestTiedRule(trial, rank(costs, found))
            best = tried.joined(best or tried)
            if not state.clock.left:
                break
        assert best is not None
        yield best


class _Dispatcher:
    """What all trials on one guide share."""

    def __init__(self, costs: ShopCosts, instance: FurtherInstance, guide: Solution, work: float) -> None:
        self.costs = costs
        self.instance = instance
        self.group = tied_groups(instance)
        self.start = starts_in(instance, guide)
        self.hold = holds_at(costs, self.start)
        self.due = _due_of_orders(costs)
        per_place = _WORK_PER_OPTION * count_options(instance)
        self.window = int(np.clip(work / per_place, _LEAST_WINDOW, min(_MOST_WINDOW, instance.jobs + _LEAST_WINDOW)))
        self.work_per_trial = per_place * self.window + _WORK_PER_SCHEDULE
        self._machines = cache(partial(usable_machines, instance, guide))

    def first_trials(self) -> list[_Trial]:
        """Returns trials by the guide, and as a planner would go: by due date. Each is with and without dear modes."""
        instance = self.instance
        pace = instance.shortest[instance.possible].sum() / len(np.unique(self.group)) / len(instance.facts.machines)
        by_guide = Rule(waste=1.0, idling=1.0, handicap=_FIRST_HANDICAP * float(pace), window=self.window)
        strict = by_guide._replace(handicap=_STRICT_HANDICAP * float(pace))
        trials = [_Trial(by_guide), _Trial(strict, by_due=_BY_DUE[-1])]
        spendings = sorted({0.0, instance.surcharges[-1]})
        return [trial._replace(surcharge=surcharge) for surcharge in spendings for trial in trials]

    def schedule(self, trial: _Trial, halt: Ints) -> Solution:
        key = np.where(self.start < 0, NO_START, (1 - trial.by_due) * self.start + trial.by_due * self.due)
        order = listed(self.costs, self.group, key)
        rule = trial.rule._replace(window=self.window)
        return by_tied_groups(self.costs, order, self.group, self._machines(trial.surcharge), self.hold, rule, halt)


def _due_of_orders(costs: ShopCosts) -> Floats:
    """Returns for each job when the last step of its order is needed."""
    orders = orders_of(costs.instance, np.ones(costs.instance.jobs, bool))
    due = needed_by(costs).clip(0).astype(float)
    due[orders.job] = np.maximum.reduceat(due[orders.job], orders.first[:-1])[orders.of_step]
    return due


def _near(trial: _Trial, surcharges: list[float], rng: np.random.Generator) -> _Trial:
    """Draws a trial near this one."""
    rule = trial.rule
    charges = np.multiply((rule.waste, rule.idling, rule.handicap), rng.lognormal(0, _SPREAD, 3))
    waste, idling, handicap = charges.tolist()
    return _Trial(
        Rule(waste, idling, handicap, rule.window),
        float(rng.choice(_BY_DUE)) if rng.random() < _SWITCHING else trial.by_due,
        float(rng.choice(surcharges)) if rng.random() < _SWITCHING else trial.surcharge,
    )
