"""Gets a reading, by guessing or from a file, and follows it unless it has doubts."""

from collections.abc import Sequence
from dataclasses import replace

from pyomo_sched._errors import ProblemError
from pyomo_sched._notices import quietly

from .._options import Options
from ._cells import Ambiguous
from ._edits import PREFIXES, edit_columns, edit_roles, edit_settings, require_ignored_to_exist
from ._grids import Grid
from ._reading import IGNORE, OPEN, Doubt, Reading, Use
from .building._build import TableProblem, build
from .guessing._guess import guess

_MOST_STAND_INS = 6  # Each costs one more attempt at building.


def reading_for(grids: Sequence[Grid], options: Options, *, has_jobs: bool = True) -> Reading:
    """The saved reading in the options or else a guessed one, in either case as the flags have edited it."""
    if options.reading is None:
        reading = guess(grids, options, has_jobs=has_jobs)
    else:
        reading = options.reading
        edit_roles(reading, grids, options)
        edit_settings(reading, options)
        edit_columns(reading, options, *PREFIXES)
    if has_jobs:
        require_ignored_to_exist(reading, options)
    return reading


def follow(grids: Sequence[Grid], reading: Reading, options: Options) -> TableProblem:
    """Build the problem's fields as the reading says, or refuse with all doubts at once."""
    doubts = reading.doubts
    if not doubts:
        try:
            return build(grids, reading, options)
        except Ambiguous:
            pass
    raise refusal([*doubts, *doubts_of_cells(grids, reading, options)])


def doubts_of_cells(grids: Sequence[Grid], reading: Reading, options: Options) -> list[Doubt]:
    """Find the doubts that only building shows, such as that about a decimal mark.

    It builds from a copy of the reading that ignores whatever is still open. Each doubt is met with a stand-in answer,
    so that building can go on to the next.
    """
    sheets = [
        replace(
            sheet,
            role=IGNORE if sheet.role == OPEN else sheet.role,
            columns={label: [Use(IGNORE)] if uses == [Use(OPEN)] else uses for label, uses in sheet.columns.items()},
        )
        for sheet in reading.sheets
    ]
    trial = replace(reading, sheets=sheets, resources=dict(reading.resources))
    doubts = []
    for _ in range(_MOST_STAND_INS):
        try:
            with quietly():
                build(grids, trial, options)
        except Ambiguous as error:
            doubts.append(Doubt("", str(error)))
            answer = Options(**error.stand_in)
            edit_settings(trial, answer)
            options = replace(options, epoch=answer.epoch or options.epoch)
            continue
        except ProblemError:  # It may only be for lack of a column that is in doubt.
            pass
        break
    return list(dict.fromkeys(doubts))


def refusal(doubts: Sequence[Doubt]) -> ProblemError:
    """One error that lists the doubts, each with the flags that would settle it."""
    if len(doubts) == 1:
        return ProblemError("\n  ".join(doubts[0].lines()))
    listed = "".join(f"\n{k}. " + "\n   ".join(doubt.lines()) for k, doubt in enumerate(doubts, 1))
    return ProblemError(
        f"There are {len(doubts)} doubts about the tables. Settle each with its flags, or all in a reading that "
        f"pyomo-sched inspect saves.{listed}"
    )
