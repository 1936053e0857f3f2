"""What a problem may contain, and which of it an algorithm is valid for.

Features are allowed and never assumed: a new one switches off every algorithm until that lists it.
"""

from collections.abc import Mapping
from enum import Flag, auto
from typing import NamedTuple


class Feature(Flag):
    """Something that a problem may contain. Features combine into sets with `|`, and are compared with `&`."""

    NONE = 0
    # Objectives. Every problem has one.
    COMPLETION = auto()
    FLOW = auto()
    TARDINESS = auto()
    LATE_JOBS = auto()
    EXPONENTIAL = auto()
    CURVE = auto()
    FLOW_NORM = auto()
    ASSIGNMENT = auto()
    MAKESPAN = auto()
    EARLINESS_TARDINESS = auto()
    MAX_TARDINESS = auto()
    MAX_FLOW = auto()
    SETUP = auto()  # The total setup time, as an objective.
    BLEND = auto()  # A blend also has the features of its parts.
    # The shop.
    SEVERAL_MACHINES = auto()
    PREEMPTION = auto()
    MIGRATION = auto()
    RELEASES = auto()
    DEADLINES = auto()
    DOWNTIME = auto()
    CAPACITIES = auto()
    PROFIT_TARGETS = auto()
    PAGES = auto()
    SHIFTS = auto()
    BREAKS = auto()
    SETUPS = auto()
    FALLING_COSTS = auto()
    PRECEDENCES = auto()
    RESOURCES = auto()
    TIMED_LINKS = auto()  # Links that say more, or less, than "start so long after that job's end".
    MODES = auto()
    RESOURCE_CALENDARS = auto()
    MILESTONES = auto()  # Steps that take no time.
    OVERLONG_JOBS = auto()  # Jobs that may not pause, and for which only extra shifts could be long enough.
    # Only a problem as stated has the following. The papers tell these apart.
    WEIGHTS = auto()
    UNRELATED_MACHINES = auto()
    RESTRICTED_MACHINES = auto()
    UNEQUAL_DOWNTIME = auto()
    PENALTIES = auto()
    REQUIRED_JOBS = auto()
    SEVERAL_PROFIT_TARGETS = auto()
    UNEQUAL_PROFITS = auto()
    UNCOUNTED_JOBS = auto()
    EXTRA_SHIFTS = auto()
    OUTSIDE_STEPS = auto()
    # Only an instance has the following. Its arrays state the group above in a general form.
    DIFFERENT_MACHINES = auto()
    REJECTION = auto()
    MAXIMA = auto()  # Only in costs: they have a part that is a largest term, beside a sum that may be empty.
    SHOP = auto()  # Stated as a `ShopInstance`.

    @classmethod
    def named(cls, label: str) -> "Feature":
        """Return the feature of a name such as "late-jobs", or `NONE` for an empty name."""
        return cls[label.upper().replace("-", "_").replace(" ", "_")] if label else cls.NONE

    @property
    def label(self) -> str:
        """The features in words, such as "setups and timed links"."""
        return " and ".join(str(one.name).lower().replace("_", " ") for one in self)


# These groups are closed lists. A new feature belongs in none of them, or every algorithm would accept it untested.
LINEAR_COSTS = Feature.COMPLETION | Feature.FLOW | Feature.TARDINESS
RISING_COSTS = LINEAR_COSTS | Feature.LATE_JOBS | Feature.EXPONENTIAL | Feature.CURVE | Feature.FLOW_NORM
SUM_COSTS = RISING_COSTS | Feature.ASSIGNMENT
REGULAR_COSTS = SUM_COSTS | Feature.MAKESPAN  # Ending a job earlier never costs more.
MACHINES = Feature.SEVERAL_MACHINES | Feature.DIFFERENT_MACHINES | Feature.CAPACITIES
WINDOWS = Feature.RELEASES | Feature.DEADLINES | Feature.DOWNTIME
SELECTION = Feature.REJECTION | Feature.PROFIT_TARGETS
INDEPENDENT_JOBS = MACHINES | WINDOWS | SELECTION  # Jobs compete for machines and for nothing else.
ANY_PREEMPTION = Feature.PREEMPTION | Feature.MIGRATION
MACHINE_DETAILS = Feature.UNRELATED_MACHINES | Feature.RESTRICTED_MACHINES | Feature.UNEQUAL_DOWNTIME
TARGET_DETAILS = Feature.REQUIRED_JOBS | Feature.SEVERAL_PROFIT_TARGETS | Feature.UNEQUAL_PROFITS
DETAILS = Feature.WEIGHTS | Feature.PENALTIES | MACHINE_DETAILS | TARGET_DETAILS
LARGEST_TERMS = Feature.MAKESPAN | Feature.MAX_TARDINESS | Feature.MAX_FLOW
EVERY_OBJECTIVE = REGULAR_COSTS | LARGEST_TERMS | Feature.EARLINESS_TARDINESS | Feature.SETUP | Feature.BLEND
LINKS = Feature.PRECEDENCES | Feature.RESOURCES
WAITING_PAYS = Feature.SHOP | Feature.EARLINESS_TARDINESS | Feature.FALLING_COSTS  # What earliness alone brings in.
SHOP_DETAILS = Feature.UNCOUNTED_JOBS | Feature.EXTRA_SHIFTS | Feature.OUTSIDE_STEPS  # A shop's arrays absorb them.
FURTHER_RULES = (
    Feature.TIMED_LINKS | Feature.MODES | Feature.RESOURCE_CALENDARS | Feature.MILESTONES | Feature.OVERLONG_JOBS
)
SEQUENCED_SHOP = (  # Each machine runs a sequence of whole jobs, whatever the other machines do.
    Feature.SHOP
    | EVERY_OBJECTIVE
    | Feature.MAXIMA
    | INDEPENDENT_JOBS
    | Feature.SHIFTS
    | Feature.BREAKS
    | Feature.SETUPS
    | Feature.FALLING_COSTS
)


def restated(features: Feature) -> Feature:
    """Return the features as plain arrays state them.

    There, shifts are downtime, an uncounted job has no weight, and a sum that is not in `REGULAR_COSTS` is a curve.
    """
    if features & EVERY_OBJECTIVE & ~REGULAR_COSTS:
        features = features & ~EVERY_OBJECTIVE | Feature.CURVE
    shifts = Feature.DOWNTIME if Feature.SHIFTS in features else Feature.NONE
    return features & ~(Feature.SHIFTS | SHOP_DETAILS) | shifts


def features_in(present: Mapping[Feature, object]) -> Feature:
    """Return the features whose values are true."""
    return Feature(sum(feature.value for feature, there in present.items() if there))


class Scope(NamedTuple):
    """The problems for which an algorithm is valid.

    A problem is covered if each of its features is in one of the three sets, and it has all that are needed.

    Attributes:
        handles: The features that the algorithm takes into account.
        needs: The features without which it does not apply.
        relaxes: The features that it may drop. Its bounds then still hold, and its schedules need repair.
    """

    handles: Feature
    needs: Feature = Feature.NONE
    relaxes: Feature = Feature.NONE

    def unhandled(self, features: Feature) -> Feature:
        """Return those of the features that the scope does not list."""
        return features & ~(self.handles | self.needs | self.relaxes)

    def absent(self, features: Feature) -> Feature:
        """Return what the scope needs and the features lack."""
        return self.needs & ~features

    def covers(self, features: Feature) -> bool:
        return not (self.unhandled(features) or self.absent(features))
