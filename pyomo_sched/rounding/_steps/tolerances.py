"""How close a share must be to 0 or 1 to count as that. A solver's point is exact only within its tolerances."""

from pyomo_sched.instance._types import Flags, Floats

UNUSED = 1e-9  # A point does not use a variable whose share is no larger.
TINY = 1e-7  # A step of a rounding takes a share this close to 0 or 1 as settled.
NEARLY_WHOLE = 1e-5  # A point whose shares are all this close to 0 or 1 is read as a schedule, and not rounded.
FLOAT_ERROR = 1e-9  # A sum may miss the number that it equals in exact arithmetic by this much.


def fractional(shares: Floats) -> Flags:
    return (shares > TINY) & (shares < 1 - TINY)
