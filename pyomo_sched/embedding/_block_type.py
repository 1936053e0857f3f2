"""Describes what `block` returns, so that editors and type checkers know its components."""

from collections.abc import Iterable
from typing import Protocol

from ..problem._parts import Id
from ..problem._problem import Problem
from ..solvers._types import Component, Expression


class SchedulingBlock(Protocol):
    """A Pyomo model with a problem's components. The docstring of `block` says which models have which.

    It is only a description: the object itself is a plain Pyomo model, and has all that such a model has.
    """

    Jobs: Component
    """The set of the jobs' ids."""
    Machines: Component
    """The set of the machines' ids."""
    cost: Expression
    """The problem's objective, with the penalties of rejected jobs."""
    selected: Component
    """For each job, 1 if it is done, and 0 if it is rejected."""
    start: Component
    """For each job, when it starts, or 0 if it is rejected."""
    completion: Component
    """For each job, when it ends, or 0 if it is rejected."""
    assigned: Component
    """For each job and machine, 1 if it runs there."""
    mode: Component
    """For each job and name of a mode, 1 if it runs in that mode."""

    def work(
        self, start: float, end: float, jobs: Iterable[Id] | None = None, machines: Iterable[Id] | None = None
    ) -> Expression:
        """State the time that jobs run within a window, without setups and pauses.

        Args:
            start: When the window opens.
            end: When it closes.
            jobs: The ids of the jobs that count. By default all do.
            machines: The ids of the machines that count. By default all do, and so do steps that use no machine.

        Returns:
            A linear expression.
        """

    def started(self, job: Id, time: float) -> Expression:
        """State whether a job has started by some time.

        Args:
            job: The job's id.
            time: The last start that counts.

        Returns:
            A linear expression that is 1 if so, and otherwise 0.
        """

    def ended(self, job: Id, time: float) -> Expression:
        """State whether a job has ended by some time.

        Args:
            job: The job's id.
            time: The last end that counts.

        Returns:
            A linear expression that is 1 if so, and otherwise 0.
        """

    def update(self, problem: Problem) -> None:
        """Give the block new data. Your rows stay valid, and so do bounds that you have set on its variables.

        Args:
            problem: The new data, with the same ids of jobs, machines and modes.

        Raises:
            ProblemError: If the ids differ, or the block has been edited in a way that would be lost.
        """

    def __getattr__(self, name: str) -> Component:
        """Any other component, and Pyomo's own methods."""

    def __setattr__(self, name: str, value: object) -> None:
        """Components of your own may be added, as to any block."""
