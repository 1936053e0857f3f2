import logging
import os
import signal

import pytest
from hypothesis import HealthCheck, Phase, settings

# EXAMPLES=20000 makes a long run of the same tests, and NO_SHRINK=1 shows a failure as it was found.
settings.register_profile(
    "seeded",
    max_examples=int(os.environ.get("EXAMPLES", 22)),
    derandomize=True,
    deadline=None,
    database=None,
    phases=[Phase.explicit, Phase.generate] if os.environ.get("NO_SHRINK") else list(Phase),
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _no_outside_settings(monkeypatch):
    for name in [name for name in os.environ if name.startswith("PYOMO_SCHED_")]:
        monkeypatch.delenv(name)


@pytest.fixture(autouse=True)
def _ctrl_c_as_in_a_terminal():
    """A shell's background job ignores it, and the tests that send it would then never end."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(autouse=True)
def _loggers_as_they_were(monkeypatch):
    """The command line sets them up for good."""
    for logger in map(logging.getLogger, ("pyomo_sched", "pyomo_sched.driver")):
        monkeypatch.setattr(logger, "handlers", [])
        monkeypatch.setattr(logger, "propagate", True)
        logger.setLevel(logging.NOTSET)


@pytest.fixture
def write(tmp_path):
    def write(content, name="jobs.csv", encoding="utf-8"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return write
