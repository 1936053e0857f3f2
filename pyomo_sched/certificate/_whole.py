"""Decides whether a claim is proved in full: by a whole proof, or by prices on a presolve that is checked here.

Whole proofs are replayed in `proofs/`, which knows nothing of the solver's arrays. Prices are evaluated on those
arrays, so a wrong presolve could make them prove too much. It is therefore compared with the rules in `proofs/`.
"""

from collections.abc import Callable, Mapping

import numpy as np

from .._json_types import Json
from ..instance._instance import Instance
from ..instance.shop._instance import ShopInstance
from ..problem._features import Feature
from ..problem._numbers import Exact, ticks
from ..problem._setups import setups_on
from . import _parts
from .proofs import _programmes, _tree, _witnesses
from .proofs._rules import Reduced, allowed_rules
from .proofs._statement import NotProved, Statement

# The check for each kind of whole proof, which raises `NotProved` unless the proof holds.
_CHECKS: dict[str, Callable[[Statement, Mapping[str, Json]], None]] = {
    "tree": _tree.tree,
    "search": lambda statement, _: _programmes.search(statement),
    "chain": _witnesses.chain,
    "target": _witnesses.target,
    "window": _witnesses.window,
}
PRICES = "prices"  # The kind of proof that is the certificate's own multipliers.
DAMAGE = ValueError, LookupError, TypeError, AttributeError, ArithmeticError  # What reading damaged JSON can raise.


def cause_of(damage: Exception) -> str:
    """Return the end of a sentence that says what is damaged."""
    if isinstance(damage, KeyError):
        return f"{damage} is missing or unknown"
    return "its numbers are too large" if isinstance(damage, ArithmeticError) else str(damage).rstrip(".")


def require_proof(instance: Instance, value: Exact | None, proof: Json) -> None:
    """Raise `NotProved` unless the proof shows that no schedule is below `value`, or for None that there is none."""
    try:
        if proof["kind"] != "refutation":
            _CHECKS[proof["kind"]](Statement(instance.problem, value), proof)
            return
        with np.errstate(over="raise", invalid="raise", divide="raise"):
            if not _parts.refutes(instance, proof["multipliers"]):
                raise NotProved("its multipliers do not rule out every schedule")
        require_presolve(instance)
    except DAMAGE as error:
        raise NotProved(f"it is damaged ({type(error).__name__}: {str(error)[:80].rstrip('.')})") from None


def require_presolve(instance: Instance) -> None:
    """Raise `NotProved` unless the instance's pools, slots and horizon follow from the verifier's own rules.

    In a shop only the pools and the slots are checked.
    """
    if not instance.problem.jobs:
        return
    statement = Statement(instance.problem, 0)
    _require_pools(instance, statement)
    if isinstance(instance, ShopInstance):
        _require_shop_slots(instance, statement)
    else:
        _require_plain_times(instance, statement)


def _require_pools(instance: Instance, statement: Statement) -> None:
    """Require that the machines of each pool are alike in everything, and have no capacity."""
    known = instance.facts
    traits = []
    for sizes, charges, up, station in zip(zip(*statement.size), zip(*statement.charge), statement.up, known.stations):
        hours = up.down, up.period, up.open, up.since
        setups = (station.family, setups_on(instance.problem, station)) if known.has_setups else None
        traits.append((sizes, charges, hours, setups))
    for leader, *others in instance.members:
        if any(traits[other] != traits[leader] or known.stations[other].capacity is not None for other in others):
            raise NotProved("the solver pools machines that differ")


def _require_shop_slots(instance: ShopInstance, statement: Statement) -> None:
    """Require that a slot of several ticks divides all durations, releases and lags, and that no cost then falls."""
    known = instance.facts
    step = int(instance.step / known.tick)
    times = {
        ticks(time, known.tick, up=True)
        for _, name, time in known.hard_times()
        if name in ("duration", "release", "lag")
    }
    if step > 1 and (Feature.FALLING_COSTS in statement.features or any(time % step for time in times)):
        raise NotProved("the solver's slots are too long")


def _require_plain_times(instance: Instance, statement: Statement) -> None:
    """Require that the origin, the slots, the preemption and the latest ends leave out no more than the rules do."""
    step = int(instance.step / instance.facts.tick)
    origin = int(instance.origin / instance.facts.tick)
    reduced = Reduced(statement, allowed_rules(statement))
    drops_preemption = Feature.PREEMPTION in statement.features and not instance.preemptive
    if origin > reduced.origin or reduced.step % step or (drops_preemption and "no-pausing" not in reduced.rules):
        raise NotProved("the solver's slots are too long, or it drops preemption")
    if Feature.SHIFTS in statement.features:
        raise NotProved("the verifier has no rule for the horizon of shifts where jobs pause freely")
    for pool, members in enumerate(instance.members):
        verifiers_pool = next(one for one in reduced.pools if members[0] in one)
        usable = (instance.duration[:, pool] > 0) & (instance.earliest[:, pool] <= instance.deadline)
        for allowed, used, fits in zip(reduced.latest(verifiers_pool), instance.latest[:, pool].tolist(), usable):
            if fits and used < (allowed - origin) // step:
                raise NotProved("the solver's horizon is shorter than the rules allow")
