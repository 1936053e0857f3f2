"""The `outlier-dp` method: total completion time with a profit target on identical machines. It has no LP."""

from dataclasses import replace

from ..problem._problem import Problem
from ..instance._instance import Solution
from ..exact._outlier_dp import cheapest_set, nearly_cheapest_set, shortest_first
from ..lagrangian._assignment_dual import TooLarge
from ._method import Method, first_objection
from ..driver._loop import Pipeline, certify
from ..driver._state import Published, SearchState


class OutlierProgramme(Method):
    name = "outlier-dp"

    def objection(self, problem: Problem, *, published: bool) -> str | None:
        if problem._kind not in ("completion", "flow"):
            return "takes only total completion time"
        machines = "unrelated machines", "restricted machines", "downtime", "capacities"
        return first_objection(
            problem, "weights", "releases", *machines, "deadlines", "penalties", "several profit targets", "pages"
        )

    def suits(self, problem: Problem) -> bool:
        return problem.profit_target is not None and len(problem.jobs) <= 600

    def improve(self, state: SearchState, *, named: bool) -> None:
        try:
            _programme(state)
        except TooLarge as error:
            if named:
                state.warnings.append(
                    f"{error} Give a `gap` above 0 for the FPTAS. The result rests on other searches."
                )
        Pipeline(state, None).solve()

    def publish(self, state: SearchState) -> None:
        if (solution := _programme(state)) is not None:
            state.published = Published(solution)
            certify(state)


def _programme(state: SearchState) -> Solution | None:
    # Preemption cannot lower total completion time on identical machines (McNaughton, 1959).
    instance, gap = replace(state.instance, preemptive=False, migrating=False), state.options.gap
    chosen = (
        nearly_cheapest_set(instance, gap, state.clock)
        if gap
        else cheapest_set(instance, instance.shortest, instance.possible, state.clock)
    )
    if chosen is None:
        return None
    solution = shortest_first(instance, chosen)
    value = state.offer(solution)
    state.prove(state.costs.value_of(state.costs.objective(value) / (1 + gap) * (1 - 1e-14)) if gap else value)
    state.guarantee = f"The cost is at most {1 + gap:g} times the optimum." if gap else "The programme is exact."
    return solution
