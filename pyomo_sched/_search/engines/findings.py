"""What an engine can tell the driver. A `Solution`, `Multipliers` and `Shares` are findings as they stand."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple, Self

from pyomo_sched.certificate._parts import PartBound
from pyomo_sched.certificate.shop._multipliers import ShopPrices
from pyomo_sched.certificate.shop._rows import ShopRow
from pyomo_sched.certificate.time._multipliers import Multipliers, TimeMultipliers
from pyomo_sched.instance._columns import Columns
from pyomo_sched.instance._instance import Solution
from pyomo_sched.instance._shares import Shares
from pyomo_sched.instance._types import Floats, Ints
from pyomo_sched.instance.shop._relaxation import PlainRelaxation
from pyomo_sched.rounding._paper import Published


class Proof(NamedTuple):
    """The claim that no solution is cheaper than both this bound and the best one known.

    It rests on a search, and not on multipliers, so the driver takes it on the engine's word.
    """

    bound: float


class DualBound(NamedTuple):
    """Multipliers, with the bound that they prove and what each job pays under them."""

    bound: float
    multipliers: Multipliers
    job_multipliers: Floats


class LpSolved(NamedTuple):
    """An LP has been solved, in so many rounds of separation that added so many rows."""

    rounds: int
    cuts: int
    unfinished: str | None  # Why rows may still be violated.
    roundable: bool  # The point satisfies the rows that the paper's rounding relies on.
    value: float | None  # After its last finished round, unless it is under a guess or has only some of its columns.


class LpGrid(NamedTuple):
    """What the variables of a published LP are indexed by."""

    text: str


class LpBound(NamedTuple):
    """What the method's LP alone proves."""

    proof: Multipliers | float


class Rounded(NamedTuple):
    """A solution straight from the LP's point."""

    solution: Solution


class Guarantee(NamedTuple):
    """The sentence that tells the user what the method guarantees, and its approximation factor if it has one."""

    text: str
    factor: float = 0  # Where an instance is solved in parts, the largest holds for the whole.


class Notice(NamedTuple):
    """A remark for the user, which becomes a warning."""

    text: str


class Hint:
    """A finding that proves nothing, and may guide another engine. The driver keeps one of each kind."""

    def joined(self, older: Self) -> Self:
        """The hint to keep when this one arrives after `older`. By default it is the newer.

        A kind may merge them, since the two threads may each have gone on from the same hint.
        """
        return self


@dataclass(frozen=True)
class AveragedPoint(Hint):
    """The capacity dual's recent subproblem solutions, whose average is near an optimum of its LP."""

    pool_share: Floats  # Jobs by pools.
    end: Floats  # Per job.
    recent: list[tuple[Ints, Ints]]  # Each job's pool and end.
    breakpoints: Ints
    multipliers: Multipliers
    work: float  # That the dual has spent on these breakpoints. It tells one such hint from the next.


@dataclass(frozen=True)
class TimePrices(Hint):
    """What a slot is worth on each of a shop's pools, and then resources, at the times of a grid."""

    grid: Ints
    prices: Floats


@dataclass(frozen=True)
class ActiveColumns(Hint):
    """The columns of the assignment dual's last paths, which hold an optimum of the time-indexed LP or come close."""

    columns: Columns
    multipliers: Multipliers


@dataclass(frozen=True)
class JobMultipliers(Hint):
    """A multiplier for each job from the root of the tree, whose relaxation is stronger than the LP."""

    values: Floats


class FineMultipliers(Hint):
    """The interior-point dual has reached breakpoints that the capacity dual would take long to match."""


@dataclass(frozen=True)
class StartingMultipliers(Hint):
    """Multipliers from a similar instance, for the capacity dual to start from."""

    multipliers: Multipliers


@dataclass(frozen=True)
class MeanStarts(Hint):
    """Each job's mean start in a dual of a shop, and the share of the job that is done there."""

    start: Floats
    share: Floats


@dataclass(frozen=True)
class LinkMultipliers(Hint):
    """The price dual's prices, and multipliers on rows that imitate them, for the path relaxation to start from."""

    prices: ShopPrices
    rows: Mapping[ShopRow, float]


@dataclass(frozen=True)
class RelaxedPlan(Hint):
    """The best solution of a shop's plain relaxation, and the best multipliers on its time."""

    relaxation: PlainRelaxation
    solution: Solution
    prices: TimeMultipliers


Finding = (
    Solution
    | Multipliers
    | Shares
    | Proof
    | DualBound
    | PartBound
    | LpSolved
    | LpGrid
    | LpBound
    | Rounded
    | Published
    | Guarantee
    | Notice
    | Hint
)
Findings = Iterator[Finding]


def optimum_or_none(solution: Solution | None) -> Findings:
    """The findings of a search that has seen everything cheaper than the best solution known.

    They are the best solution that it met, if any, and the proof that nothing is better.
    """
    if solution is not None:
        yield solution
    yield Proof(math.inf)
