"""The `outlier-dp` method: total completion time with a profit target on identical machines. It has no LP."""

from dataclasses import replace

from ..problem._problem import Problem
from ..problem._shop import Plan
from ..search._outliers import cheapest_set, nearly_cheapest_set, shortest_first
from ..search._paths import TooLarge
from ._method import Method, first_objection
from ._pipeline import Pipeline, certify
from ._run import Published, Run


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

    def improve(self, run: Run, *, named: bool) -> None:
        try:
            _programme(run)
        except TooLarge as error:
            if named:
                run.warnings.append(f"{error} Give a `gap` above 0 for the FPTAS. The result rests on other searches.")
        Pipeline(run, None).solve()

    def publish(self, run: Run) -> None:
        if (plan := _programme(run)) is not None:
            run.published = Published(plan)
            certify(run)


def _programme(run: Run) -> Plan | None:
    # Preemption cannot lower total completion time on identical machines (McNaughton, 1959).
    shop, gap = replace(run.shop, preemptive=False, migrating=False), run.options.gap
    chosen = (
        nearly_cheapest_set(shop, gap, run.clock)
        if gap
        else cheapest_set(shop, shop.shortest, shop.possible, run.clock)
    )
    if chosen is None:
        return None
    plan = shortest_first(shop, chosen)
    value = run.offer(plan)
    run.prove(run.costs.value_of(run.costs.objective(value) / (1 + gap) * (1 - 1e-14)) if gap else value)
    run.guarantee = f"The cost is at most {1 + gap:g} times the optimum." if gap else "The programme is exact."
    return plan
