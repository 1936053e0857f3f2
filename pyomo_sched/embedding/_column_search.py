"""Searches a host on its table of columns, by the tree and by the user's solver in turns.

The tree takes integer blocks whose host has bounded variables and few enough rows. The user's solver takes the rest,
and takes turns with the tree where the user's variables are tied to each other, or a shop has rules that the tree's
bound does not see.

The solver gets the columns of least reduced cost at the root. A point that uses any other column costs at least the
root's bound plus that column's reduced cost, so the lesser of that and the solver's own bound holds for the host.
"""

import math
from collections import deque
from dataclasses import replace

import numpy as np
from pyomo.opt import TerminationCondition

from .._clock import Clock, Stopped
from .._errors import SolverError, TooLarge
from .._search.duals.columns.column_dual import Patience
from .._search.duals.columns.network import SetupArcs
from .._search.engines.shop.paths import first_multipliers
from .._search.exact.column_tree.tree import ColumnTree
from ..driver import _portfolio
from ..driver._loop import Search
from ..instance._columns import Columns
from ..instance._instance import Solution
from ..instance._types import Floats, Ints
from ..instance.shop._costs import ShopCosts
from ..models._parts._base import MOST_VARIABLES
from ..problem._features import Feature
from ._column_table import ColumnTable, has_room, table_of, tabulated
from ._cuts import with_precedence_cuts
from ._dual import HostDual
from ._host import Part
from ._host_rules import HostNode, HostRules, fits_tree
from ._master import Form, Master
from ._plain_nodes import searched, within_horizon
from ._propagation import Domain, propagated
from ._state import HostState
from ._structure import timing_of

_FIRST_TURN = 1.0  # Seconds. Turns then double.
_TREE_ALONE = 20.0  # Seconds for which the solver waits if the tree is doing well by itself.
_TURNS_WITHOUT_TREE = 4  # Without a tree, the solver's turns are so many times as long.
_CEILING_MARGIN = 0.01  # The share by which the first cutoff lies above the dearest point.
_CUTS_PAY = 0.08  # The share of the gap that a round of cuts must close to earn another.
_CUTS_PER_JOB = 2

_SMALL_MIP = 400  # Columns. The solver ends such a MIP sooner than the tree would.
_FIRST_MIP_COLUMNS = 1000  # They double each time that the solver finishes.
_MOST_MIP_COLUMNS = 60_000  # Unless there is no tree.
_BOUND_ERROR = 1e-9  # The share by which a bound may err, when it is to rule out a column.

_SEEDING = Patience(3e-5, sweeps=3)  # For the dual that finds the LP's first columns.
_MOST_SEEDING_BATCHES = 30

_SOLVED = (TerminationCondition.optimal, TerminationCondition.feasible)
_FINISHED = (*_SOLVED, TerminationCondition.infeasible)
_WITHOUT_OPTIMUM = (
    TerminationCondition.infeasible,
    TerminationCondition.unbounded,
    TerminationCondition.infeasibleOrUnbounded,
)


def solve_whole(state: HostState) -> None:
    """Gives the solver the host with all of its columns. A shop's LP needs that, since no path can price its rows."""
    host = state.host
    try:
        table = table_of(host)
        if len(table.job) > MOST_VARIABLES:
            raise TooLarge
        master = Master(host, table, np.arange(len(table.job)), host.merged.optional, Form.EXACT)
    except TooLarge:
        raise SolverError(
            "A shop's LP is solved with all of its columns, and this one has too many. Use integer=True, set a "
            "larger `tick`, or give an earlier `horizon`."
        ) from None
    solve = master.solve_as_lp if host.is_lp else master.solve
    solved = solve(state.settings, state.clock)
    state.take(solved.candidate)
    state.unbounded |= solved.condition == TerminationCondition.unbounded
    state.raise_bound(solved.bound)
    if solved.condition in _SOLVED:
        state.solver_is_content = True
        state.duals = None if solved.point is None else solved.point[host.jobs :]
    elif not state.closed:
        raise Stopped


def search_columns(state: HostState, table: ColumnTable) -> None:
    """Searches until the state is closed. Raises `Stopped` if it has to end before that."""
    host = state.host
    whole = Domain(np.arange(len(table.job)), host.merged.optional, host.lower, host.upper)
    if host.has_only_integer_blocks:
        domain = propagated(host, table, whole, state.units, state.cutoff)
        if domain is None:
            state.raise_bound(math.inf)
            return
        if fits_tree(host, domain):
            state.ceiling = _ceiling(state, table, domain)
            tree = _rooted_tree(state, table, domain)
            if root := tree.rules.root:
                _take_turns(state, _Mip(state, tree.table, root, tree.rules.setups), tree)
            return
    if root := _solve_lp(state, table, whole):
        _take_turns(state, _Mip(state, table, root, None), None)


class _Tree:
    """A column tree on the state's host as it is now."""

    def __init__(self, state: HostState, table: ColumnTable, root: HostNode) -> None:
        self._state = state
        self.table = table
        self.rules = HostRules(state, table)
        self._tree = ColumnTree(self.rules, root)

    def grow(self, seconds: float) -> None:
        """Works on the tree for so long, and in any case until its root is done."""
        state = self._state
        until = state.clock.elapsed + seconds
        while not state.closed:
            state.clock.check()
            before = self._tree.nodes
            self._tree.step(state.clock)
            state.nodes += self._tree.nodes - before
            state.raise_bound(self._tree.bound)
            if state.clock.elapsed >= until and self.rules.root:
                return


class _Mip:
    """The user's solver on more and more of the root's columns, those of least reduced cost first."""

    def __init__(self, state: HostState, table: ColumnTable, root: HostNode, setups: SetupArcs | None) -> None:
        """`setups` are those that the root's paths kept, if they kept any."""
        self._state = state
        self._table = table
        self.root = root
        self._setups = setups
        self._most_columns = _FIRST_MIP_COLUMNS

    def solve(self, seconds: float, *, last_resort: bool) -> None:
        """Takes one turn. As the `last_resort`, it gets all the time once it has every column that could be useful."""
        state = self._state
        host = state.host
        alive = self.root.domain.alive
        bound, reduced_costs = self._reduced_costs()
        order = np.argsort(reduced_costs, kind="stable")
        useful = len(alive)
        if bound > -math.inf:
            useful = int((bound + reduced_costs <= state.cutoff + _BOUND_ERROR * abs(bound)).sum())
        count = min(useful, self._most_columns)
        has_all = count == useful
        with_other_columns = math.inf if has_all else bound + reduced_costs[order[count]]

        chosen = np.union1d(alive[order[:count]], self._table.places(_best_columns(state)))
        clock = state.clock if last_resort and has_all else state.clock.branch(seconds)
        master = Master(host, self._table, chosen, host.merged.optional, Form.EXACT)
        solved = master.solve(state.settings, clock, state.best)
        state.nodes += solved.nodes
        state.take(solved.candidate)
        state.unbounded |= solved.condition == TerminationCondition.unbounded
        state.raise_bound(min(solved.bound, with_other_columns))

        if solved.condition in _FINISHED and not has_all:
            self._most_columns = 2 * count if last_resort else min(2 * count, _MOST_MIP_COLUMNS)
        elif last_resort and has_all and not state.closed:
            if solved.condition not in _SOLVED:
                raise Stopped
            state.solver_is_content = True
            return
        state.clock.check()

    def _reduced_costs(self) -> tuple[float, Floats]:
        """Returns the bound of the root's multipliers, and the least that each of its columns would add to that."""
        host = self._state.host
        table = self._table
        domain = self.root.domain
        dual = HostDual(host, table, domain, np.diff(host.rows.first) > 0, self.root.point, setups=self._setups)
        evaluated = dual.evaluated(dual.point)
        reduced_costs = evaluated.reduced_costs[: len(domain.alive)]
        if not host.has_only_integer_blocks:  # In the other blocks, a small share of any column may pay.
            is_integer = np.array([part.integer for part in host.parts])[host.block_of[table.job[domain.alive]]]
            reduced_costs = np.where(is_integer, reduced_costs, 0)
        return evaluated.value, reduced_costs


def _take_turns(state: HostState, mip: _Mip, tree: _Tree | None) -> None:
    """Gives the tree and the solver turns that double, until the state is closed. A small MIP goes first."""
    is_small = len(mip.root.domain.alive) <= _SMALL_MIP
    solver_helps = True
    turn = _FIRST_TURN
    while not state.closed:
        state.root_point = mip.root.point
        if tree and not (is_small and solver_helps):
            needs_solver = state.has_coupled_variables or state.best is None or state.host.has_shop
            tree.grow(turn if needs_solver else max(turn, _TREE_ALONE))
        if solver_helps and not state.closed:
            try:
                mip.solve(turn if tree else _TURNS_WITHOUT_TREE * turn, last_resort=tree is None)
            except (SolverError, TooLarge):  # Such as the size limit of a licence.
                if tree is None:
                    raise
                solver_helps = False
        if tree and is_small and not state.closed:
            tree.grow(turn)
        turn *= 2


def _ceiling(state: HostState, table: ColumnTable, domain: Domain) -> float:
    """Returns a value clearly above that of any point in the domain, so that a bound past it proves infeasibility."""
    host = state.host
    dearest = np.zeros(host.jobs)
    np.maximum.at(dearest, table.job, table.cost)
    at_worst = np.where(host.cost > 0, domain.upper, domain.lower)
    most = float(dearest.sum() + host.cost[host.priced_own] @ at_worst[host.priced_own])
    return host.constant + most + _CEILING_MARGIN * abs(most) + 1 + state.scale.quantum


def _rooted_tree(state: HostState, table: ColumnTable, domain: Domain) -> _Tree:
    """Returns a tree whose root is done.

    While precedence cuts pay, they join the state's host, and a new tree begins on the columns that the last root kept.
    """
    root = HostNode(bound=state.bound, domain=domain, point=_first_point(state))
    precedences = timing_of(state.host).precedences
    rows_without_cuts = len(state.host.native)
    while True:
        host = state.host
        before = state.bound
        tree = _Tree(state, table, root)
        tree.grow(0)
        done = tree.rules.root
        shares = tree.rules.root_shares
        has_cuts = len(host.native) > rows_without_cuts
        has_stalled = has_cuts and state.bound - before < _CUTS_PAY * (state.cutoff - before)
        if state.closed or has_stalled or not done or not shares:
            return tree
        stronger = with_precedence_cuts(host, precedences, shares)
        if stronger is None or len(stronger.native) - rows_without_cuts > _CUTS_PER_JOB * host.jobs:
            return tree
        alive = done.domain.alive
        of_new_quantities = np.zeros(len(stronger.quantities) - len(host.quantities))  # Propagation will set these.
        domain = Domain(
            alive=np.arange(len(alive)),
            may_reject=done.domain.may_reject,
            lower=np.insert(done.domain.lower, len(host.quantities), of_new_quantities),
            upper=np.insert(done.domain.upper, len(host.quantities), of_new_quantities),
        )
        if not (fits_tree(stronger, domain) and has_room(stronger, table.job[alive])):
            return tree
        state.use(stronger)
        table = tabulated(stronger, table.columns(alive), table.arcs(alive))
        point = np.r_[done.point, np.zeros(len(stronger.native) - len(host.native))]
        root = HostNode(bound=done.bound, domain=domain, point=point)


def _solve_lp(state: HostState, table: ColumnTable, domain: Domain) -> HostNode | None:
    """Solves the host's LP by column generation. Returns it as the root, or None if it proves infeasibility."""
    host = state.host
    every_row = np.diff(host.rows.first) > 0
    zeros = np.zeros(host.jobs + len(host.native))
    chosen = table.places(state.annealer.hint.columns(), _best_columns(state))
    seeding = propagated(host, table, domain, np.zeros_like(state.units), math.inf)
    if seeding and fits_tree(host, seeding):
        rough = HostDual(host, table, seeding, every_row, _first_point(state))
        chosen = np.union1d(chosen, _active_columns(rough, state.clock))
    dual = HostDual(host, table, domain, every_row, zeros)
    master = Master(host, table, chosen, domain.may_reject, Form.PRICED)
    solved = master.solve_by_pricing(dual, replace(state.settings, trusted=True), state.clock, state.raise_bound)
    if host.is_lp:
        state.take(solved.candidate)
    if solved.condition == TerminationCondition.infeasible and state.best is None:
        state.raise_bound(math.inf)
        return None
    state.unbounded |= solved.condition == TerminationCondition.unbounded and (host.is_lp or state.best is not None)
    if solved.condition in _WITHOUT_OPTIMUM:  # The solver has to see all columns, to say which it is.
        return HostNode(bound=-math.inf, domain=domain, point=zeros)
    if solved.point is None:
        raise Stopped
    state.raise_bound(solved.bound)
    state.duals = solved.point[host.jobs :] if host.is_lp else None
    if solved.candidate:
        state.annealer.hint = state.hint_from(solved.candidate.shares)
    return HostNode(bound=solved.bound, domain=domain, point=solved.point)


def _best_columns(state: HostState) -> Columns | None:
    return None if state.annealer.best is None else state.annealer.best.columns()


def _first_point(state: HostState) -> Floats:
    """Returns multipliers to start from: those of the last search, or what the jobs pay in their blocks' own duals."""
    host = state.host
    point = np.zeros(host.jobs + len(host.native))
    if state.root_point is not None:
        point[: len(state.root_point)] = state.root_point[: len(point)]
        return point
    for k, (part, alone) in enumerate(zip(host.parts, state.split.blocks)):
        if alone.factor:
            instance = part.costs.instance
            paid = _job_multipliers(part, alone.solution_in(part), state.clock)
            jobs = slice(host.first_job[k], host.first_job[k + 1])
            point[jobs] = alone.factor * (paid - instance.penalty * instance.optional)
    return np.where(np.isfinite(point), point, 0)


def _job_multipliers(part: Part, guide: Solution, clock: Clock) -> Floats:
    """Returns about what each job pays in the block's own dual."""
    if isinstance(part.costs, ShopCosts):
        return first_multipliers(part.costs, guide) if part.costs.has_sum else np.zeros(part.costs.instance.jobs)
    if Feature.MAKESPAN in part.costs.features:
        return np.zeros(part.costs.instance.jobs)
    state = next(searched(within_horizon(part), clock))
    Search(state).run(_portfolio.ROUGH_DUAL)
    return state.dual.job_multipliers


def _active_columns(dual: HostDual, clock: Clock) -> Ints:
    """Climbs the dual, and returns the columns of its last paths. They start the LP far better than any schedule."""
    recent: deque[Ints] = deque(maxlen=_SEEDING.sweeps)
    for _ in range(_MOST_SEEDING_BATCHES):
        dual.improve(math.inf, _SEEDING, clock)
        recent.append(dual.alive[dual.flow[: dual.on_machines] > 0])
        if dual.is_settled(_SEEDING):
            break
    return np.unique(np.concatenate(recent))
