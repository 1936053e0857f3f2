"""The `outlier-dp` method: total completion time with a profit target on identical machines.

It is the dynamic programme of "Scheduling with Outliers", Theorem 3.4, and has no LP. It is exact, or with a `gap`
within 1 + `gap` of the optimum.
"""

from dataclasses import replace

from .._search.engines.engine import Snapshot
from .._search.engines.findings import Findings, Guarantee, Proof
from .._search.exact.programmes.outliers import cheapest_set, nearly_cheapest_set, shortest_first
from ..problem._features import ANY_PREEMPTION, Feature, Scope
from ..problem._problem import Problem
from ..rounding._paper import Published
from ._method import ProgrammeMethod

_MOST_JOBS_UNASKED = 600  # For more jobs, the method is used only if the user names it.
_ROUNDED_DOWN = 1 - 1e-14  # This factor keeps the error of a division from lifting a bound.


class OutlierProgramme(ProgrammeMethod):
    name = "outlier-dp"
    scopes = (
        Scope(
            Feature.COMPLETION
            | Feature.FLOW
            | Feature.SEVERAL_MACHINES
            | ANY_PREEMPTION
            | Feature.PROFIT_TARGETS
            | Feature.REQUIRED_JOBS
            | Feature.UNEQUAL_PROFITS
        ),
    )

    def suits(self, problem: Problem) -> bool:
        return problem.profit_target is not None and len(problem.jobs) <= _MOST_JOBS_UNASKED

    def publish(self, state: Snapshot) -> Findings:
        # Preemption cannot lower total completion time on identical machines (McNaughton, 1959).
        instance = replace(state.instance, preemptive=False, migrating=False)
        if gap := state.options.gap:
            chosen = nearly_cheapest_set(instance, gap, state.clock)
        else:
            chosen = cheapest_set(instance, instance.shortest, instance.possible, state.clock)
        if chosen is None:
            return
        solution = shortest_first(instance, chosen)
        yield solution
        yield Published(solution)
        value = state.costs.value(solution)
        if gap:
            yield Proof(state.costs.value_of(state.costs.objective(value) / (1 + gap) * _ROUNDED_DOWN))
            yield Guarantee(f"The cost is at most {1 + gap:g} times the optimum.")
        else:
            yield Proof(value)
            yield Guarantee("The programme is exact.")
