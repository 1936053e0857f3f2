"""Groups jobs by size. Class k holds the jobs whose sizes are above 2^(k - 1) and at most 2^k."""

from collections.abc import Iterator

import numpy as np

from pyomo_sched.instance._instance import Instance
from pyomo_sched.instance._types import Ints


def size_classes(instance: Instance) -> Ints:
    """Returns each job's class."""
    return np.frexp(instance.shortest - 1)[1].astype(np.int64)


def by_class(instance: Instance) -> Iterator[Ints]:
    """Yields the jobs of each class in order of release, from the smallest class up."""
    order = np.argsort(instance.release, kind="stable")
    classes = size_classes(instance)
    return (order[classes[order] == k] for k in np.unique(classes))
