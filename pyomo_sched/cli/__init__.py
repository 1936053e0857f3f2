"""The `pyomo-sched` command. It parses, calls the library and prints. Private."""

import atexit
import gc
import sys


def main() -> None:
    # Importing numba and Pyomo makes many objects and little garbage, so collecting is mostly wasted time.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)

    from .._errors import ProblemError, SolverError
    from .._text import printable
    from ._commands import app

    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="pyomo-sched")
    except (ProblemError, SolverError) as error:
        print(*map(printable, f"Error: {error}".split("\n")), sep="\n", file=sys.stderr)
        sys.exit(2)
