"""Looks for the due dates and weights that the objective needs, where no column is plainly headed so."""

import re

from pyomo_sched.problem._objective_names import parts_of

from ..._options import notice
from .._headers import SURE, meaning, other_unit
from .._reading import Remedy
from ._draft import Draft


def fit_objective(jobs: Draft) -> None:
    """Take deadlines as due dates if the objective has no others, and ask about any column that might give weights."""
    objectives = parts_of(jobs.options.objective)
    chosen = jobs.chosen
    objective = next((part.name for part in objectives if part.rule.since == "due"), None)
    if objective and "due" not in chosen and "deadline" in chosen and not jobs.is_named("deadline"):
        chosen["due"] = chosen.pop("deadline")
        header = jobs.table.header[chosen["due"][0].position]
        notice("%r is taken as the due date, which %s needs, and not as a hard deadline.", header, objective)
    lacks_weights = any(part.weighted for part in objectives) and "weight" not in chosen and not jobs.is_named("weight")
    if lacks_weights and not _doubt_likely_weight(jobs) and not _doubt_penalty(jobs):
        notice("%s has no weight column, so every weight is 1.", jobs.table.source)


def _doubt_likely_weight(jobs: Draft) -> bool:
    """Ask about the first column of priorities or masses, and return whether there is one."""
    for k in jobs.left_out():
        header = jobs.table.header[k]
        without_last_word = re.sub(r"\W*\w+\W*$", "", header)
        if jobs.meaning(k).field == "priority":
            question = f"It has no weights, and does not say whether a high {header!r} is urgent."
            weigh = "a job with twice the number costs twice as much"
        elif jobs.meaning(k).field == "weight":
            question = f"{header!r} is given for products, and may be what they weigh."
            weigh = "it is meant to count"
        elif other_unit(header) and meaning(without_last_word).field == "weight":
            question = f"{header!r} is what the jobs weigh, which says nothing of how urgent they are."
            weigh = "it is meant to count"
        else:
            continue
        remedies = [Remedy(weigh, jobs.reading_as(weight=k))] if jobs.is_numeric(k) else []
        remedies.append(jobs.ignoring(k, condition="all jobs count the same"))
        jobs.doubt(f"{question} Add a column headed 'weight'.", *remedies, about=[k])
        return True
    return False


def _doubt_penalty(jobs: Draft) -> bool:
    """Ask about a column that is headed just "Penalty", and return whether there is one."""
    k = jobs.position("penalty")
    if k is None or jobs.is_named("penalty") or jobs.meaning(k).rank == SURE:
        return False
    jobs.doubt(
        f"It has no weights, and {jobs.table.labels[k]!r} could be a weight or the price of rejecting a job.",
        Remedy("it is a weight", jobs.reading_as(weight=k)),
        Remedy("a job may be left out at that price", jobs.reading_as(penalty=k)),
        about=[k],
    )
    del jobs.chosen["penalty"]
    return True
