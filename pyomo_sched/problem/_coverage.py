"""Says in words why some scopes do not cover a problem."""

from collections.abc import Sequence

from ._facts import facts
from ._features import Feature, Scope
from ._objective_names import objective_label
from ._problem import Problem


def objection(problem: Problem, scopes: Sequence[Scope]) -> str | None:
    """Say why none of the scopes covers the problem, or return None if one does.

    The text ends a sentence about the method or engine that has the scopes, such as "does not take setups". It is about
    the scope that misses by the fewest features.
    """
    features = facts(problem).features
    nearest = min(scopes, key=lambda scope: len(scope.unhandled(features)) + len(scope.absent(features)))
    if nearest.unhandled(features) & Feature.named(facts(problem).kind):
        return f"does not take the objective {objective_label(problem.objective)!r}"
    if absent := nearest.absent(features):
        return "needs the preemption 'any-machine'" if Feature.MIGRATION in absent else f"needs {absent.label}"
    return next((f"does not take {feature.label}" for feature in nearest.unhandled(features)), None)
