"""Certificates for an objective in *parts*: a sum of terms, and any number of largest terms. Their bounds add up.

A largest term is above a level if no schedule keeps to the deadlines which that level sets. Multipliers can show that,
and in a shop so can jobs that are too much for their machines. A shop's certificate always has this form.
"""

import math
from collections.abc import Mapping
from fractions import Fraction
from typing import NamedTuple

from .._json_types import Json, Record
from ..instance._instance import Instance
from ..instance.costs._maxima import maxima_of, within
from ..instance.costs._points import cost_points, setup_rate, sum_parts, sum_quantum
from ..instance.shop._instance import ShopInstance
from ..problem._numbers import Exact, exact, plain
from ..problem._objective_kinds import power
from ._types import ExactOrInf
from .shop import _multipliers as shop_multipliers
from .shop._costs import LowerCosts
from .shop._multipliers import PathMultipliers, ShopPrices, ShopProof
from .shop._overload import OVERLOAD, Overload, is_overloaded
from .shop._path_bound import path_bound
from .shop._price_bound import price_bound
from .time import _json
from .time._exact_bound import proved
from .time._multipliers import Multipliers, TimeMultipliers

SUM = -1  # The number of the part that is the sum. The others go by their places among the largest terms.


class PartBound(NamedTuple):
    """A lower bound on one part. Without a proof, it is what the jobs would cost were each alone."""

    part: int
    bound: float
    proof: Multipliers | ShopProof | Overload | None = None
    above: int = 0  # For a largest term: the level that the proof rules out.


def has_parts(instance: Instance) -> bool:
    """Return whether the instance's certificate is in parts, and not just one set of multipliers."""
    return isinstance(instance, ShopInstance) or (instance.facts.kind != "makespan" and bool(maxima_of(instance)))


def write(instance: Instance, parts: Mapping[int, PartBound], **claims: float) -> Record:
    """Return the parts' proofs as JSON, after the figures that are claimed."""

    def written(proof: Multipliers | ShopProof | Overload) -> Record:
        if isinstance(proof, Overload):
            return proof.written()
        return _json.write(instance, proof) if isinstance(proof, Multipliers) else shop_multipliers.write(proof)

    proofs = {part: written(entry.proof) for part, entry in parts.items() if entry.proof is not None}
    return {
        **claims,
        "origin": plain(instance.origin),
        "slot": plain(instance.step),
        "sum": proofs.get(SUM),
        "largest": {
            part.name: {"above": parts[k].above, "proof": proofs[k]}
            for k, part in enumerate(maxima_of(instance))
            if k in proofs
        },
    }


def certified(instance: Instance, certificate: Mapping[str, Json], scale: float) -> ExactOrInf:
    """Return the bound that the certificate proves on all parts together. It raises as `_json.read` does."""
    _json.require_fields(certificate, ("origin", "slot", "sum", "largest"))
    _json.require_same_slots(instance, certificate)
    _json.require_fields(certificate["largest"], [part.name for part in maxima_of(instance)])
    total = _sum_bound(instance, certificate["sum"], scale)
    for part in maxima_of(instance):
        level = part.least(instance)
        if entry := certificate["largest"].get(part.name):
            if type(above := entry["above"]) is not int or not 0 <= above <= part.most(instance):
                raise ValueError(f"{above!r} is not a level of {part.name}")
            if refutes(within(instance, [part], [above]), entry["proof"]):
                level = max(level, part.above(above))
        total += part.unit * level
    return total


def refutes(instance: Instance, record: Mapping[str, Json]) -> bool:
    """Return whether the record shows that there is no schedule.

    Multipliers do so by proving a bound above 0 when everything costs nothing.
    """
    if not isinstance(instance, ShopInstance):
        return proved(instance, _json.read(instance, record), free=True) > 0
    if record["kind"] == OVERLOAD:
        return is_overloaded(instance, Overload.read(instance, record).jobs, instance.latest.max(axis=1))
    return _shop_bound(LowerCosts(instance, free=True), shop_multipliers.read(instance, record)) > 0


def rounded_up(bound: ExactOrInf, quantum: Exact) -> ExactOrInf:
    """Return the least multiple of the quantum that is not below the bound. A quantum of 0 leaves it as it is."""
    return math.ceil(bound / quantum) * quantum if quantum and bound < math.inf else bound


def _sum_bound(instance: Instance, record: Mapping[str, Json] | None, scale: float) -> ExactOrInf:
    """Return the bound that the record proves on the sum. Without a record, all time is free."""
    if not instance.jobs:
        return 0
    if isinstance(instance, ShopInstance):
        costs = LowerCosts(instance, scale)
        if record is None:
            costs.setup_rate = 0.0  # Setups are counted by families instead.
            bound = price_bound(costs, ShopPrices.free(instance)) + setup_rate(instance) * instance.least_total_setup
        else:
            bound = _shop_bound(costs, shop_multipliers.read(instance, record))
        return rounded_up(bound * power(Fraction(scale), exact(instance.problem.norm)), costs.quantum)
    if not instance.facts.blend:  # The objective is one largest term.
        return 0
    multipliers = Multipliers(TimeMultipliers.free(instance)) if record is None else _json.read(instance, record)
    return rounded_up(proved(instance, multipliers), sum_quantum(instance, cost_points(instance, sum_parts(instance))))


def _shop_bound(costs: LowerCosts, proof: ShopProof) -> Fraction:
    return path_bound(costs, proof) if isinstance(proof, PathMultipliers) else price_bound(costs, proof)
