"""Finds the whole proof of a result, for `solve(prove=True)`.

A *whole proof* lets `verify(strict=True)` confirm optimality or infeasibility without trusting any search. The cheapest
kinds are tried first: the certificate's own prices, a short exhaustive search, a tree, and a long exhaustive search.
The verifier's own code runs each as it is found.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from .._json_types import Record
from .._search.engines.plain.assignment_dual import AssignmentDualEngine
from .._search.engines.plain.capacity_dual import CapacityDualEngine
from .._search.exact.proof_tree import TreeProof
from ..certificate import _whole
from ..certificate._verify import verify
from ..certificate.proofs import _programmes
from ..certificate.proofs._rules import allowed_rules
from ..certificate.proofs._statement import NotProved, Statement
from ..certificate.proofs._tables import Tables
from ..certificate.proofs._tree import Replay
from ..certificate.time._rows import ProfitCover
from ..instance._types import NEVER, Floats
from ..instance.shop._instance import ShopInstance
from ..problem._check import exact_value
from ..problem._easing import EASING, eased
from ..problem._numbers import Exact
from ._loop import Search
from ._parameters import PROOFS, WORK
from ._result import Result
from ._state import SearchState
from ._steps import Step, fixed
from ._supervision import supervise


def with_proof(state: SearchState, result: Result) -> Result:
    """Returns the result with a `proof` in its certificate. If none is found, that is None and a notice says why."""
    certificate = result.certificate or {}
    proof: Record | None = certificate.get("proof")
    obstacle = "the time ran out"

    def find() -> None:
        nonlocal proof, obstacle
        try:
            proof = _whole_proof(state, result)
        except NotProved as error:
            obstacle = str(error)

    if result.status not in ("optimal", "infeasible"):
        proof = None
        obstacle = "the search did not close the gap"
    elif proof is None:
        supervise(state, find, None, [])
    if proof is None:
        state.notices.append(f"No whole proof was found: {obstacle}. The result stands as it would without one.")
    if result.status == "unknown":
        return result
    easing = {"eased": EASING} if state.eased else {}
    return replace(result, certificate=certificate | easing | {"proof": proof})


def _whole_proof(state: SearchState, result: Result) -> Record:
    """Returns the proof of an optimal or infeasible result. With further rules, it is the eased problem's.

    Raises:
        NotProved: If there is none within the verifier's limits.
    """
    problem = state.instance.problem
    value: Exact | None = None  # None claims that there is no schedule.
    if result.status == "optimal":
        if verify(problem, result).whole:
            return {"kind": _whole.PRICES}
        value = exact_value(problem, result.schedule)
    if state.eased is not None:
        state = state.eased
        easing = eased(problem)
        problem = easing.problem
        if value is not None:
            value -= easing.offset
        if not state.gap_closed or (state.solution is not None and not _is_as_dear(state, value)):
            raise NotProved("the answer rests on the further rules, which no whole proof covers")
    return _proof_by_search(state, Statement(problem, value), is_tiny=len(problem.jobs) <= PROOFS.jobs_at_hand)


def _proof_by_search(state: SearchState, statement: Statement, *, is_tiny: bool) -> Record:
    """Tries a short exhaustive search, a tree, and a long search. If all fail, the last two give the reason."""
    with suppress(NotProved):
        _programmes.search(statement, PROOFS.steps_at_hand if is_tiny else 0)
        return {"kind": "search"}
    obstacles = []
    try:
        rules = allowed_rules(statement)
        replay = Replay(statement, rules)
        steps = TreeProof(replay, state.clock).find(_starting_point(state, statement, replay.tables))
        return {"kind": "tree", "rules": rules, "steps": steps}
    except NotProved as error:
        obstacles.append(str(error))
    try:
        _programmes.search(statement)
        return {"kind": "search"}
    except NotProved as error:
        obstacles.append(str(error))
    raise NotProved(", and ".join(dict.fromkeys(obstacles)))


def _is_as_dear(state: SearchState, value: Exact | None) -> bool:
    """Whether the state's best solution costs exactly `value`."""
    assert state.solution is not None
    return exact_value(state.instance.problem, state.instance.schedule(state.solution)) == value


def _starting_point(state: SearchState, statement: Statement, tables: Tables) -> Floats:
    """Returns multipliers for the root of the proof's tree: one for each job, and then one for each side row.

    They are the solver's own in the tables' units, where the two state the same sum, and otherwise all 0.
    """
    instance = state.instance
    zeros = np.zeros(tables.jobs + len(tables.rows))
    if not statement.is_sum or isinstance(instance, ShopInstance):
        return zeros
    own = state.child(state.costs)
    own.take_all([state.least_infeasible, state.plain_dual], state.solution_from)
    Search(own).run([Step(CapacityDualEngine), Step(AssignmentDualEngine, fixed(WORK.before_proof))])
    multipliers = own.plain_dual.multipliers
    alone = state.costs(np.arange(instance.jobs), instance.release + instance.shortest)
    cheapest = np.minimum(alone, np.where(instance.optional, instance.penalty, np.inf))
    of_rows = [multipliers.covers.get(ProfitCover(k, ()), 0.0) for k in range(len(instance.need))]
    of_rows += [multipliers.capacity.get(pool, 0.0) for pool in np.flatnonzero(instance.capacity < NEVER).tolist()]
    point = np.r_[own.plain_dual.job_multipliers - cheapest, of_rows]
    unit = float(tables.scale) * state.costs.scale ** (state.costs.root or 1)
    return np.nan_to_num(point * unit, posinf=0) if len(point) == len(zeros) else zeros
