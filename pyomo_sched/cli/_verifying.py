"""Prints what `verify` has confirmed of a saved result, and what it has not."""

from __future__ import annotations

from typing import TYPE_CHECKING

from .._json_types import Record
from .._text import printable
from ..problem._facts import facts

if TYPE_CHECKING:
    from ..problem._check import Verdict
    from ..problem._problem import Problem


def print_verified(verdict: Verdict, problem: Problem, claim: Record) -> None:
    """Print a verdict that found no fault. `claim` is the saved result that it is about."""
    if verdict.objective is None:
        print("Verified in full: there is no schedule.")
        _print_reading(problem, claim)
        return
    if verdict.augmentation:
        granted = " and ".join(f"{name} {amount:g}" for name, amount in verdict.augmentation.items())
        print(f"Verified: with {granted}, the schedule is valid and costs {verdict.objective:.16g}.")
        print("It may not be valid for the machines as given, which are what the bound is for.")
    else:
        print(f"Verified: the schedule is valid and costs {verdict.objective:.16g}.")
    by = "the proof shows" if verdict.whole and claim["certificate"].get("proof") else "the prices prove"
    print(f"Verified: {by} that no schedule costs less than {verdict.certified_bound:.16g}.")
    _print_reading(problem, claim)
    if verdict.whole:
        print("The whole claim was re-checked.")
    elif claim["lower_bound"] > (verdict.certified_bound or 0):
        print(f"Not re-checked: the step from there to {claim['lower_bound']:.16g}, which the search proved.")
        print("So only a part of the claim was confirmed.")
        if claim["status"] == "optimal":  # A whole proof is one of optimality.
            print("Solve with --prove to look for a whole proof.")
    else:
        print("Not re-checked: the solver's presolve. So only a part of the claim was confirmed; --strict says why.")


def _print_reading(problem: Problem, claim: Record) -> None:
    """Say which columns of a table were read, since a plan is valid only for the problem as it was read."""
    if not (origin := facts(problem).origin):
        return
    print(printable(f"That is for the table read so: {'; '.join(origin.read)}."))
    print(printable(f"Left out: {', '.join(origin.left_out) or 'nothing'}."))
    columns = claim.get("columns")
    if isinstance(columns, dict) and set(map(str, columns.get("read", ()))) != set(origin.read):
        print("The result was made from another reading of the table, or from another table.")
