"""The `pyomo-sched` command. It parses, calls the library and prints. Private."""

import atexit
import gc
import sys

_OBJECTS_BETWEEN_COLLECTIONS = 200_000


def main() -> None:
    """Run the command. Bad input and a solver's failure end in one message and the exit status 2."""
    # Importing numba and Pyomo makes many objects and little garbage, so collecting is mostly wasted time.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)

    from .._errors import ProblemError, SolverError
    from .._text import printable
    from ._commands import app
    from ._console import BAD_INPUT

    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="pyomo-sched")
    except (ProblemError, SolverError) as error:
        print(*map(printable, f"Error: {error}".split("\n")), sep="\n", file=sys.stderr)
        sys.exit(BAD_INPUT)
