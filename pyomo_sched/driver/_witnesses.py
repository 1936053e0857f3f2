"""Finds a short proof of infeasibility. Each candidate goes through the verifier's own check before it is kept."""

from collections.abc import Iterator
from contextlib import suppress

from .._clock import Clock, Stopped, alarmed, keeping_to
from .._json_types import Record
from .._search.engines.plain.capacity_dual import refuting_multipliers
from .._search.engines.shop.refutation import refutation
from .._search.exact.overload import overloaded_window
from ..certificate import _whole
from ..certificate.proofs import _programmes, _witnesses
from ..certificate.proofs._statement import NotProved, Statement
from ..certificate.shop import _multipliers as shop_multipliers
from ..certificate.time import _json
from ..instance.shop._instance import ShopInstance
from ..problem._features import Feature
from ..problem._numbers import ticks
from ._parameters import PROOFS
from ._state import SearchState


def proof_at_hand(state: SearchState) -> Record | None:
    """Returns a proof of infeasibility, if a fixed amount of work finds one in about the time that is left."""
    seconds = min(PROOFS.seconds_at_hand, max(state.clock.left, PROOFS.seconds_past_limit))
    with suppress(Stopped, NotProved), alarmed(Clock(seconds)) as clock, keeping_to(clock):
        statement = Statement(state.instance.problem, None)
        for proof in _witnesses_of(state, statement, clock):
            with suppress(NotProved):
                _whole.require_proof(state.instance, None, proof)
                return proof
        _programmes.search(statement, PROOFS.steps_at_hand)
        return {"kind": "search"}
    return None


def _witnesses_of(state: SearchState, statement: Statement, clock: Clock) -> Iterator[Record]:
    """Yields what might prove infeasibility, the cheapest first: a job, a target, a window, and multipliers."""
    instance = state.instance
    jobs = instance.problem.jobs
    if not (instance.possible | instance.optional).all():
        required = [job for job in _witnesses.hopeless_jobs(statement) if not statement.optional[job]]
        if required:
            yield {"kind": "chain", "job": min(required)}
    for k in range(len(statement.targets)):
        yield {"kind": "target", "target": k}
    has_pages = Feature.PAGES in instance.features
    if not has_pages and (found := overloaded_window(instance)):
        start = min(statement.release[job] for job in found.jobs.tolist())
        stop = max(ticks(jobs[job].deadline or 0, statement.tick, up=False) for job in found.jobs.tolist())
        yield {"kind": "window", "from": start, "to": stop}
    if isinstance(instance, ShopInstance):
        shown, _ = refutation(instance, state.least_infeasible, PROOFS.refutation, clock)
        if shown:
            yield {"kind": "refutation", "multipliers": shop_multipliers.write(shown)}
    elif not has_pages:
        multipliers = refuting_multipliers(instance, state.least_infeasible, PROOFS.refutation, clock)
        if multipliers:
            yield {"kind": "refutation", "multipliers": _json.write(instance, multipliers)}
