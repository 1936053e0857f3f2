"""The default LP for total flow time with unit profits. It is the one in `_busy_time`, counted from each release."""

from . import _busy_time
from ._parts._abstract_models import CheckedModel

__all__: list[str] = []


def _abstract() -> CheckedModel:
    return _busy_time.abstract("flow-outliers")
