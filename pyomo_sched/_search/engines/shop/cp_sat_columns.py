"""A small shop as a CP-SAT model in which each job chooses a *column*: a pool, a start and an end.

Each column's cost and pauses are worked out beforehand, so this model can state any hours, pauses and costs.
"""

import numpy as np
from ortools.sat.python import cp_model
from ortools.sat.python.cp_model import IntVar, LinearExpr

from pyomo_sched.instance._columns import Columns
from pyomo_sched.instance._types import Flags, Ints, groups
from pyomo_sched.instance.shop._columns import shop_columns
from pyomo_sched.instance.shop._costs import column_costs

from .cp_sat_model import ShopModel

MOST_COLUMNS = 20_000


class ColumnModel(ShopModel):
    """A `ShopModel` whose jobs choose among columns. Building it raises `TooLarge` if there are too many."""

    def _add_jobs(self) -> None:
        instance = self.instance
        columns = shop_columns(instance, np.zeros_like(self.last), self.last, instance.horizon, MOST_COLUMNS)
        columns = columns.take(columns.pool < instance.pools)  # The others stand for no run, as for a rejection.
        self._costs: list[LinearExpr | int] = []
        self._working_starts: list[IntVar] = []
        self._working_ends: list[IntVar] = []
        for job, own in enumerate(groups(columns.job, instance.jobs)):
            self._add_choice(job, columns.take(own))

    def _add_choice(self, job: int, columns: Columns) -> None:
        """Adds a job's choice among its columns, and the variables and intervals that follow from it."""
        instance, model = self.instance, self.model
        chosen = [model.new_bool_var("") for _ in columns.job]
        done = self._new_done(job)
        model.add_exactly_one([*chosen, ~done])

        def value_of(values: Ints | Flags) -> IntVar:
            """Returns a new variable that has the chosen column's value, or 0 if the job is rejected."""
            numbers = values.astype(np.int64).tolist()
            possible = set(numbers)
            if instance.optional[job] or not numbers:
                possible.add(0)
            variable = model.new_int_var_from_domain(cp_model.Domain.from_values(sorted(possible)), "")
            model.add(variable == sum(number * one for number, one in zip(numbers, chosen) if number))
            return variable

        start = value_of(columns.start)
        end = value_of(columns.end)
        span = value_of(columns.end - columns.start)
        model.add(start + span == end)
        for one, first, last in zip(chosen, columns.start.tolist(), columns.end.tolist()):
            model.add(start == first).only_enforce_if(one)  # Implied, but it lets links rule out single columns.
            model.add(end == last).only_enforce_if(one)

        # A job keeps its machine while it pauses, but holds its resources only in the pieces in which it runs.
        column_of_piece, opens, closes = instance.pieces(columns.pool, columns.start, columns.end)
        pieces = np.c_[column_of_piece, opens, closes]
        pauses = np.bincount(column_of_piece, minlength=len(chosen)) > 1
        runs = {}
        working_start, working_end = np.zeros((2, len(chosen)), np.int64)
        for pool in np.unique(columns.pool).tolist():
            own = columns.pool == pool
            home = int(instance.home[pool])
            working_start[own] = instance.calendars[home].before(columns.start[own])
            working_end[own] = instance.calendars[home].before(columns.end[own])
            runs[pool] = value_of(own)
            self.on_machines.append((home, model.new_optional_interval_var(start, span, end, runs[pool], "")))
            needs = self._needs(job, pool)
            if any(needs):
                size = int(instance.length[job, pool])
                is_unbroken = value_of(own & ~pauses)
                self.holding.append((needs, model.new_optional_fixed_size_interval_var(start, size, is_unbroken, "")))
                for column, first, stop in pieces[(own & pauses)[column_of_piece]].tolist():
                    piece = model.new_optional_fixed_size_interval_var(first, stop - first, chosen[column], "")
                    self.holding.append((needs, piece))

        quanta = np.array([self._quanta(cost) for cost in column_costs(self.costs, columns)], np.int64)
        self._costs.append(value_of(quanta) + self._quanta(instance.penalty[job]) * (1 - done))
        self._working_starts.append(value_of(working_start))
        self._working_ends.append(value_of(working_end))
        self.start.append(start)
        self.end.append(end)
        self.runs.append(runs)
        self.done.append(done)

    def _working_start(self, job: int) -> LinearExpr:
        return self._working_starts[job]

    def _working_end(self, job: int) -> LinearExpr:
        return self._working_ends[job]

    def _cost(self, job: int) -> LinearExpr | int:
        return self._costs[job]
