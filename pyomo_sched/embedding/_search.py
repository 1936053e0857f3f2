"""Solves one host: annealing on a second thread, and on the first the tree or the restricted master.

The tree takes integer blocks whose host has bounded variables and few enough rows. The user's solver takes the rest,
and takes turns with the tree where the user's variables are tied to each other, or a shop has rules that the tree's
bound does not see. Before either, each block is solved alone: a shop briefly, and others for a first answer.
"""

import math
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import replace
from typing import Protocol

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
from ..driver._result import Progress
from ..instance._columns import Columns
from ..instance._instance import Solution
from ..instance._shares import Shares
from ..instance._types import Flags, Floats, Ints
from ..instance.shop._costs import ShopCosts
from ..models._parts._base import MOST_VARIABLES
from ..problem._features import Feature
from ..solvers._settings import Settings
from ._absorbing import Absorbed
from ._alone import BlockAlone, Split, solve_each
from ._column_table import ColumnTable, has_room, table_of, tabulated
from ._completion import completed, coupled_variables, order_of_variables, setups_of
from ._cuts import with_links, with_precedence_cuts
from ._dual import HostDual
from ._host import Candidate, Host, Part, columns_in
from ._host_rules import HostNode, HostRules, fits_tree
from ._master import Form, Master
from ._outline import rationed, rationing_rows, rows_contradict
from ._plain_nodes import cost_factor, has_own_cost, rest_of_objective, searched, within_domain, within_horizon
from ._propagation import Domain, propagated
from ._structure import least_step, timing_of, units_of
from .annealing._held import held_problems
from .annealing._thread import AnnealingThreads, Hint

_TOLERANCE = 1e-7  # Of the objective, where it has no unit...
_OF_LEAST_STEP = 1e-3  # ...but no more than this share of the least that a change can add.
_FLOAT_ERROR = 2e-15
_QUANTUM_ERROR = 0.01  # Bounds are rounded to a quantum only where floats err by less than this share of it.
_SMALL_MIP = 400  # Columns. The solver ends such a MIP sooner than the tree would.
_FIRST_MIP_COLUMNS = 1000
_MOST_MIP_COLUMNS = 60_000
_FIRST_TURN = 1.0  # Seconds. Turns then double.
_TREE_ALONE = 20.0  # Seconds for which the solver waits if the tree is doing well by itself.
_FIRST_SHARE_ALONE, _MOST_SECONDS_ALONE = 0.2, 10.0  # For the blocks by themselves, of the time left.
_ANNEALING_TURNS = 2  # Without columns, annealing gets this thread for so many times as long as the blocks do.
_LEAST_JOBS_FOR_OUTLINE = 30  # With fewer, the columns show a contradiction as soon.
_NAP = 0.02  # Seconds.
_PROMISING = (
    0.01  # A schedule within this share of the best goes to the solver, for better values of coupled variables.
)
_PLAIN_NODE_ROUNDS = 8
_CUTS_PAY = 0.08  # The share of the gap that a round of cuts must close to earn another.
_CUTS_PER_JOB = 2
_SEEDING = Patience(3e-5, sweeps=3)
_MOST_SEEDING_BATCHES = 30

HostTree = ColumnTree[HostNode, HostDual]


class Restart(Exception):
    """An oracle has added rows, so this is no longer the host."""


class Owner(Protocol):
    def accept(self, candidate: Candidate, bound: float) -> None:
        """Raises `Restart` if an oracle objects."""

    def report(self, bound: float) -> None: ...


class HostSearch:
    def __init__(
        self, host: Host, absorbed: Absorbed, split: Split, settings: Settings, clock: Clock, owner: Owner
    ) -> None:
        self._use(host)
        self.clock = clock
        self.best: Candidate | None = None
        self.bound = -math.inf
        self.point: Floats | None = None  # The root's multipliers.
        self._annealer = AnnealingThreads(host, absorbed)
        self._absorbed = absorbed
        self._split = split
        self.unbounded = self.has_stalled = False
        self.nodes = 0  # Of its trees, and of the solver's.
        self.remark = ""
        self.duals: Floats | None = None
        self._gap = settings.gap
        self._solver_is_content = False
        self._settings = settings.of_solver()
        self._owner = owner
        self._ceiling = math.inf
        self._setup_arcs: SetupArcs | None = None  # If the root's paths kept setups.
        self._mip_columns = _FIRST_MIP_COLUMNS

    @property
    def cutoff(self) -> float:
        """A bound above this shows that nothing is better than the best."""
        if self.best is None:
            return self._ceiling
        value, quantum = self.best.value - self.host.constant, self._quantum
        if self._resolves_quantum(self.best.value):
            next_better = math.ceil(value / quantum - _QUANTUM_ERROR) - 1
            return self.host.constant + (next_better + 2 * _QUANTUM_ERROR) * quantum
        return self.best.value - self._tolerance(self.best.value)

    def _float_error(self, value: float) -> float:
        return _FLOAT_ERROR * (abs(value) + abs(self.host.constant))

    def _tolerance(self, value: float) -> float:
        """It follows the unit of the data, so neither a constant nor a far origin of time widens it."""
        size = min(abs(value), abs(value - self.host.constant))
        if self._least_step < math.inf:
            size = max(size, self._least_step)
        return max(min(_TOLERANCE * size, _OF_LEAST_STEP * self._least_step), self._float_error(value), 1e-300)

    def _resolves_quantum(self, value: float) -> bool:
        return self._quantum > max(self._tolerance(value), self._float_error(value) / _QUANTUM_ERROR)

    @property
    def closed(self) -> bool:
        if self.best and (self._solver_is_content or self.best.value - self.bound <= self._gap * abs(self.best.value)):
            return True
        return self.unbounded or self.bound > self.cutoff or self.bound == math.inf

    def raise_bound(self, bound: float) -> None:
        """`bound` holds for the solutions that are better than the best."""
        self._take_found()
        value, quantum, constant = self.best.value if self.best else math.inf, self._quantum, self.host.constant
        if math.isfinite(bound) and self._resolves_quantum(bound):
            bound = constant + math.ceil((bound - constant) / quantum - _QUANTUM_ERROR) * quantum
        self.bound = max(self.bound, value if bound > self.cutoff else min(bound, value))
        self._owner.report(self.bound)

    def guide(self, columns: Columns) -> None:
        self._annealer.hint = Hint(self.host, columns)
        self._take_found()

    def offer(self, columns: Columns, *, exactly: bool = False) -> None:
        """The columns need be no schedule. `exactly` asks for the very best values of the user's variables."""
        if (solutions := self.host.solutions_of(self.host.shares_of(columns))) is None:
            return
        host, candidate = self.host, completed(self.host, self._order, solutions)
        is_promising = candidate is None or candidate.value < self.cutoff + _PROMISING * abs(self.cutoff)
        if self._coupled.any() and (exactly or is_promising):
            rejected = ~np.isin(np.arange(host.jobs), columns.job)
            table = tabulated(host, columns, columns)
            master = Master(host, table, np.arange(len(columns.job)), rejected, Form.SCHEDULE)
            master.fix_setups(setups_of(host, solutions))
            solved = master.solve(
                self._settings, self.clock if exactly else self.clock.branch(max(_FIRST_TURN, self.clock.elapsed / 10))
            )
            self.unbounded |= solved.condition == TerminationCondition.unbounded
            candidate = min(filter(None, (solved.candidate, candidate)), key=lambda one: one.value, default=None)
            self._take(candidate, solutions)
            if exactly and solved.condition not in _SETTLED:
                raise Stopped
        self._take(candidate, solutions)

    def _take(self, candidate: Candidate | None, solutions: list[Solution] | None = None) -> None:
        host = self.host
        if candidate and (self.best is None or candidate.value < self.best.value - self._float_error(self.best.value)):
            self._owner.accept(candidate, self.bound)
            self.best = candidate
            solutions = solutions or host.solutions_of(candidate.shares)
            self._annealer.best = (
                Hint(host, solutions, candidate) if solutions else Hint(host, _likeliest(host, candidate.shares))
            )
            self._owner.report(self.bound)

    def _take_checked(self, shares: Shares) -> None:
        if (solutions := self.host.solutions_of(shares)) is not None:
            self._take(completed(self.host, self._order, solutions), solutions)

    def _take_found(self, *, with_solver: bool = True) -> None:
        """The solver gets only the newest, since on a small host they come faster than it can take them."""
        host, found = self.host, self._annealer.found()
        for solutions, is_valid in found:
            candidate = completed(host, self._order, solutions) if is_valid else None
            if candidate and (self.best is None or candidate.value < self.best.value):
                self._take_checked(candidate.shares)
        if found and with_solver and self._coupled.any():
            self.offer(host.columns_of(found[-1].solutions))

    def run(self, starts: list[Columns], *, is_repeated: bool = False) -> None:
        """Returns once `closed`. Raises `Stopped` if it has to end before that.

        If it `is_repeated`, a search with fewer rows or a shorter horizon has given the blocks their time alone.
        """
        host = self.host
        if (host.lower > host.upper).any() or any(self._contradictions()):
            self.bound = math.inf
            return
        for columns in starts:
            self.offer(columns)
        self._solve_blocks_alone(0)
        if starts and self.best is None:
            self._annealer.hint = Hint(host, starts[0])
        if self.closed:
            return
        if host.has_shop and not all(part.integer for part in host.parts):
            self._solve_whole()
            return
        with self._annealing():
            if self.best is None and host.jobs >= _LEAST_JOBS_FOR_OUTLINE and self._rows_contradict():
                self.raise_bound(math.inf)
            elif host.has_shop and not is_repeated:
                turn = min(_MOST_SECONDS_ALONE, _FIRST_SHARE_ALONE * self.clock.left)
                has_rationed = self.best is None and host.jobs >= _LEAST_JOBS_FOR_OUTLINE and self._ration(turn)
                self._solve_blocks_alone(turn, gives_hint=not has_rationed)
            if self.closed:
                return
            try:
                self._use(with_links(host))
                self._with_columns(table_of(self.host))
            except TooLarge:
                self._use(host)
                self._without_columns()

    def _contradictions(self) -> Flags:
        rows = self.host.rows
        return (rows.lower > rows.upper) | ((np.diff(rows.first) == 0) & ((rows.lower > 1e-9) | (rows.upper < -1e-9)))

    def _rows_contradict(self) -> bool:
        clock = self.clock.branch(_FIRST_SHARE_ALONE * self.clock.left)
        with suppress(SolverError):  # Such as the size limit of a licence. The search does not need this.
            return rows_contradict(self.host, *self._split.ranges, self._settings, clock)
        return False

    def _ration(self, seconds: float) -> bool:
        """If rows ration what the blocks alone take, each job gets its share, and the blocks are solved with those."""
        host, stated = self.host, self._absorbed.in_problems
        if not (is_rationing := rationing_rows(host) & ~stated).any():
            return False
        guide = [block.solution_in(part) for block, part in zip(self._split.blocks, host.parts)]
        values = None
        with suppress(SolverError):
            clock = self.clock.branch(seconds / 2)
            values = rationed(host.with_rows(is_rationing), guide, *self._split.ranges, self._settings, clock)
        if values is None:
            return False
        kept = is_rationing | stated
        blocks = held_problems(host.with_rows(kept), stated[kept], values)
        solve_each(blocks, self.clock, seconds, self._settings, self._meanwhile)
        if any(block.result is None or block.result.objective is None for block in blocks):
            return False
        self._follow(blocks)
        return True

    def _meanwhile(self, _: Progress) -> None:
        self._take_found(with_solver=False)

    def _follow(self, blocks: list[BlockAlone], *, gives_hint: bool = True) -> None:
        host = self.host
        solutions = [block.solution_in(part) for block, part in zip(blocks, host.parts)]
        if gives_hint:
            self._annealer.hint = Hint(host, solutions)
        self.offer(host.columns_of(solutions))

    def _solve_blocks_alone(self, seconds: float, *, gives_hint: bool = True) -> None:
        solve_each(self._split.blocks, self.clock, seconds, self._settings, self._meanwhile)
        self._follow(self._split.blocks, gives_hint=gives_hint)
        host = self.host
        self.raise_bound(self.least_within(Domain(np.zeros(0, np.int64), host.merged.optional, host.lower, host.upper)))

    def least_within(self, domain: Domain) -> float:
        """A bound from the blocks' own bounds and the ranges of the user's variables."""
        if not all(part.integer for part in self.host.parts):
            return -math.inf
        return self._split.bound(domain.lower[self.host.own], domain.upper[self.host.own])

    def _without_columns(self) -> None:
        """The bound is then the blocks' own. They get a share of this thread, and annealing gets the rest."""
        if not all(part.integer for part in self.host.parts):
            raise SolverError("The LP has too many columns to price. Set a larger `tick`, or an earlier `horizon`.")
        self.remark = " The blocks have too many columns to price, so the bound has only the rows that they can state."
        turn = min(_MOST_SECONDS_ALONE, _FIRST_SHARE_ALONE * self.clock.left)
        if not self.host.has_shop:  # A shop has had that turn.
            self._solve_blocks_alone(turn)
        last_gain, best = self.clock.elapsed, self.best
        while not self.closed:
            turn *= 2
            until = self.clock.elapsed + _ANNEALING_TURNS * turn
            with self._annealer.running(self.clock):
                while not self.closed and (self.clock.elapsed < until or self.clock.left < 2 * turn):
                    self.clock.check()
                    time.sleep(_NAP)
                    self._take_found()
                    if self.best is not best:
                        last_gain, best = self.clock.elapsed, self.best
                    may_give_up = best is not None or self.clock.limit == math.inf
                    if may_give_up and self.clock.elapsed > 3 * last_gain + _TREE_ALONE:
                        self.has_stalled = True
                        raise Stopped
            if not self.closed:
                self._solve_blocks_alone(turn)

    def _solve_whole(self) -> None:
        """A shop's LP has rows that no path can price, so it is stated with all of its columns."""
        host = self.host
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
        is_lp = not (host.integer.any() or any(part.integer for part in host.parts))
        solved = (master.solve_as_lp if is_lp else master.solve)(self._settings, self.clock)
        self._take(solved.candidate)
        self.unbounded |= solved.condition == TerminationCondition.unbounded
        self.raise_bound(solved.bound)
        if solved.condition in _SOLVED:
            self._solver_is_content = True
            self.duals = None if solved.point is None else solved.point[host.jobs :]
        elif not self.closed:
            raise Stopped

    def _with_columns(self, table: ColumnTable) -> None:
        host = self.host
        integer = all(part.integer for part in host.parts)
        domain: Domain | None = Domain(np.arange(len(table.job)), host.merged.optional, host.lower, host.upper)
        assert domain is not None
        whole = domain
        if integer and (domain := propagated(host, table, domain, self._units, self.cutoff)) is None:
            self.raise_bound(math.inf)
            return
        tree = None
        if integer and fits_tree(host, domain):
            dearest = np.zeros(host.jobs)
            np.maximum.at(dearest, table.job, table.cost)
            priced = len(host.quantities) + np.flatnonzero(host.cost[host.own])
            at_worst = np.where(host.cost > 0, domain.upper, domain.lower)
            most = float(dearest.sum() + host.cost[priced] @ at_worst[priced])
            self._ceiling = host.constant + most + 0.01 * abs(most) + 1 + self._quantum
            table, tree = self._rooted(table, HostNode(bound=self.bound, domain=domain, point=self._first_point()))
            root, self._setup_arcs = self._rules.root, self._rules.setups
        else:
            root = self._solve_lp(table, whole)
        turn = _FIRST_TURN
        solver_helps = True
        while root and not self.closed:
            self.point = root.point
            small = len(root.domain.alive) <= _SMALL_MIP
            if tree and not (small and solver_helps):
                needs_solver = self._coupled.any() or self.best is None or host.has_shop
                self._grow(tree, turn if needs_solver else max(turn, _TREE_ALONE))
            if solver_helps and not self.closed:
                try:
                    self._solve_mip(table, root, turn if tree else 4 * turn, last_resort=tree is None)
                except (SolverError, TooLarge):  # Such as the size limit of a licence.
                    if tree is None:
                        raise
                    solver_helps = False
            if tree and small and not self.closed:
                self._grow(tree, turn)
            turn *= 2

    def _rooted(self, table: ColumnTable, root: HostNode) -> tuple[ColumnTable, HostTree]:
        """A tree whose root is done. While cuts pay, they join the host, and the table keeps the root's columns."""
        precedences, first_rows = timing_of(self.host).precedences, len(self.host.native)
        while True:
            host, before = self.host, self.bound
            rules = self._rules = HostRules(host, table, self._units, self)
            tree = ColumnTree(rules, root)
            self._grow(tree, 0)
            stalled = self.bound - before < _CUTS_PAY * (self.cutoff - before) and len(host.native) > first_rows
            if self.closed or stalled or not rules.root or not rules.root_shares:
                return table, tree
            stronger = with_precedence_cuts(host, precedences, rules.root_shares)
            if stronger is None or len(stronger.native) - first_rows > _CUTS_PER_JOB * host.jobs:
                return table, tree
            alive, may_reject, *sides = rules.root.domain
            new = np.zeros(len(stronger.quantities) - len(host.quantities))
            lower, upper = (np.insert(side, len(host.quantities), new) for side in sides)
            domain = Domain(np.arange(len(alive)), may_reject, lower, upper)
            if not (fits_tree(stronger, domain) and has_room(stronger, table.job[alive])):
                return table, tree
            self._use(stronger)
            table = tabulated(stronger, table.columns(alive), table.arcs(alive))
            point = np.r_[rules.root.point, np.zeros(len(stronger.native) - len(host.native))]
            root = HostNode(bound=rules.root.bound, domain=domain, point=point)

    def _use(self, host: Host) -> None:
        self.host = host
        self._order = order_of_variables(host)
        self._coupled = coupled_variables(host)
        self._units, self._quantum = units_of(host)
        self._least_step = least_step(host)

    def _first_point(self) -> Floats:
        """What the jobs pay in their blocks' own duals, or the multipliers from before the last rows arrived."""
        host = self.host
        point = np.zeros(host.jobs + len(host.native))
        if self.point is not None:
            point[: len(self.point)] = self.point[: len(point)]
            return point
        for k, (part, alone) in enumerate(zip(host.parts, self._split.blocks)):
            if alone.factor:
                instance = part.costs.instance
                paid = _job_multipliers(part, alone.solution_in(part), self.clock)
                point[slice(*host.first_job[k : k + 2])] = alone.factor * (paid - instance.penalty * instance.optional)
        return np.where(np.isfinite(point), point, 0)

    def _grow(self, tree: HostTree, seconds: float) -> None:
        until = self.clock.elapsed + seconds
        while not self.closed:
            self.clock.check()
            before = tree.nodes
            tree.step(self.clock)
            self.nodes += tree.nodes - before
            self.raise_bound(tree.bound)
            if self.clock.elapsed >= until and self._rules.root:
                return

    def solve_plainly(self, table: ColumnTable, domain: Domain, *, alone: bool) -> float:
        """A bound for the node, from the driver. If the node is `alone`, that gets both threads and all the time."""
        host = self.host
        if not has_own_cost(host):
            return -math.inf
        factor = cost_factor(host, 0)
        costs, rest = within_domain(host, table, domain), rest_of_objective(host, domain.lower, domain.upper)
        below = costs.round_up((self.best.value - rest) / factor) if self.best else None
        bound, last = -math.inf, None
        with self._annealer.paused() if alone else nullcontext():
            for rounds, state in enumerate(searched(costs, self.clock, below)):
                if state.solution is not None and state.solution is not last:
                    last = state.solution
                    self.offer(host.columns_of([last]))
                bound = math.inf if state.infeasible else rest + factor * state.bound
                if alone:
                    self.raise_bound(bound)
                if self.closed or (rounds > _PLAIN_NODE_ROUNDS and not alone):
                    break
        return bound

    def _solve_lp(self, table: ColumnTable, domain: Domain) -> HostNode | None:
        """The root, unless the LP settles the whole."""
        host, every_row = self.host, np.diff(self.host.rows.first) > 0
        chosen = table.places(self._annealer.hint.columns(), self._best_columns())
        seeding = propagated(host, table, domain, 0 * self._units, math.inf)
        if seeding and fits_tree(host, seeding):
            chosen = np.union1d(
                chosen, _active_columns(HostDual(host, table, seeding, every_row, self._first_point()), self.clock)
            )
        dual = HostDual(host, table, domain, every_row, np.zeros(host.jobs + len(host.native)))
        master = Master(host, table, chosen, domain.may_reject, Form.PRICED)
        solved = master.solve_by_pricing(dual, replace(self._settings, trusted=True), self.clock, self.raise_bound)
        is_lp = not (host.integer.any() or any(part.integer for part in host.parts))
        if is_lp:
            self._take(solved.candidate)
        if solved.condition == TerminationCondition.infeasible and self.best is None:
            self.raise_bound(math.inf)
            return None
        self.unbounded |= solved.condition == TerminationCondition.unbounded and (is_lp or self.best is not None)
        if solved.condition in _WITHOUT_OPTIMUM:  # The solver has to see all columns, to say which it is.
            return HostNode(bound=-math.inf, domain=domain, point=np.zeros(host.jobs + len(host.native)))
        if solved.point is None:
            raise Stopped
        self.raise_bound(solved.bound)
        self.duals = solved.point[host.jobs :] if is_lp else None
        if solved.candidate:
            self._annealer.hint = Hint(host, _likeliest(host, solved.candidate.shares))
        return HostNode(bound=solved.bound, domain=domain, point=solved.point)

    def _solve_mip(self, table: ColumnTable, root: HostNode, seconds: float, *, last_resort: bool) -> None:
        """On the columns of least reduced cost. A solution that uses another costs at least that much more."""
        host, alive = self.host, root.domain.alive
        dual = HostDual(host, table, root.domain, np.diff(host.rows.first) > 0, root.point, setups=self._setup_arcs)
        bound, _, reduced_costs = dual.evaluated(dual.point)
        reduced_costs = reduced_costs[: len(alive)]
        if not all(part.integer for part in host.parts) or bound == -math.inf:  # A small share of any column may pay.
            reduced_costs = np.where(
                np.array([part.integer for part in host.parts])[host.block_of[table.job[alive]]], reduced_costs, 0
            )
        order = np.argsort(reduced_costs, kind="stable")
        useful = (
            int((bound + reduced_costs <= self.cutoff + 1e-9 * abs(bound)).sum()) if bound > -math.inf else len(alive)
        )
        count = min(useful, self._mip_columns)
        beyond = bound + reduced_costs[order[count]] if count < useful else math.inf
        chosen = np.union1d(alive[order[:count]], table.places(self._best_columns()))
        clock = self.clock if last_resort and count == useful else self.clock.branch(seconds)
        solved = Master(host, table, chosen, host.merged.optional, Form.EXACT).solve(self._settings, clock, self.best)
        self.nodes += solved.nodes
        self._take(solved.candidate)
        self.unbounded |= solved.condition == TerminationCondition.unbounded
        self.raise_bound(min(solved.bound, beyond))
        if solved.condition in (*_SOLVED, *_SETTLED) and count < useful:
            self._mip_columns = 2 * count if last_resort else min(2 * count, _MOST_MIP_COLUMNS)
        elif last_resort and count == useful and not self.closed:
            if solved.condition in _SOLVED:  # To the gap in the solver's own options.
                self._solver_is_content = True
                return
            raise Stopped
        self.clock.check()

    def _best_columns(self) -> Columns | None:
        return None if self._annealer.best is None else self._annealer.best.columns()

    @contextmanager
    def _annealing(self) -> Iterator[None]:
        try:
            with self._annealer.running(self.clock):
                yield
        except Stopped:
            if not self.closed:
                self._take_found(with_solver=False)
            raise


_WITHOUT_OPTIMUM = (
    TerminationCondition.infeasible,
    TerminationCondition.unbounded,
    TerminationCondition.infeasibleOrUnbounded,
)
_SOLVED = (TerminationCondition.optimal, TerminationCondition.feasible)
_SETTLED = (TerminationCondition.optimal, TerminationCondition.infeasible)


def _likeliest(host: Host, shares: Shares) -> Columns:
    jobs = np.flatnonzero(shares.selected(host.jobs) >= 0.5)
    return columns_in(shares).take(shares.pick(jobs, np.full(len(jobs), 0.5)))


def _job_multipliers(part: Part, guide: Solution, clock: Clock) -> Floats:
    """About what each job pays in the block's own dual."""
    if isinstance(part.costs, ShopCosts):
        return first_multipliers(part.costs, guide) if part.costs.has_sum else np.zeros(part.costs.instance.jobs)
    if Feature.MAKESPAN in part.costs.features:
        return np.zeros(part.costs.instance.jobs)
    state = next(searched(within_horizon(part), clock))
    Search(state).run(_portfolio.ROUGH_DUAL)
    return state.dual.job_multipliers


def _active_columns(dual: HostDual, clock: Clock) -> Ints:
    """Those of the dual's last paths, which are a far better start for the LP than any schedule."""
    recent: deque[Ints] = deque(maxlen=_SEEDING.sweeps)
    for _ in range(_MOST_SEEDING_BATCHES):
        dual.improve(math.inf, _SEEDING, clock)
        recent.append(dual.alive[dual.flow[: dual.on_machines] > 0])
        if dual.is_settled(_SEEDING):
            break
    return np.unique(np.concatenate(recent))
