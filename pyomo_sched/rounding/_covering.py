"""What the roundings of the two covering LPs share: their points give the share of each job that ends at each time."""

from ..instance._completion_profile import CompletionProfile
from ..instance._stated_points import Point, ends_point, profile_of, whole_jobs_in
from ..instance.costs._costs import Costs
from ._paper import PaperRounding


class CoveringRounding(PaperRounding[CompletionProfile]):
    constant_range = 1e-9, 1

    def read(self, costs: Costs, point: Point) -> CompletionProfile:
        return profile_of(costs.instance, whole_jobs_in(costs.instance, point, ("job", "end")))

    def stated(self, costs: Costs, point: CompletionProfile) -> Point:
        return ends_point(costs.instance, point)
