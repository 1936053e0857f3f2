"""Families of problems on which an LP is far below the optimum, or a printed step goes wrong.

Each function gives a `Problem`, and says which gap it shows and how that grows.
"""

from ._errors import ProblemError
from .problem import _fields
from .problem._parts import Job
from .problem._problem import Problem

__all__ = [
    "equal_jobs",
    "halves_before_a_stream",
    "long_job_in_a_stream",
    "nearly_enough",
    "odd_overlaps",
    "one_job_too_many",
    "one_machine_each",
    "one_rich_job",
]

_MOST_JOBS = 100_000
_LARGEST_NUMBER = 10**9  # For a size or a profit that adds no jobs.


def _whole(given: object, name: str, least: int, most: int = _MOST_JOBS) -> int:
    """Return an argument that must be a whole number in least..most."""
    if not isinstance(number := _fields.number(given, f"`{name}`"), int) or not least <= number <= most:
        raise ProblemError(f"`{name}` is {given}. Give a whole number from {least} to {most:,}.")
    return number


def one_rich_job(profit: int = 100) -> Problem:
    """Return a problem whose one unit job earns far more than the target of 1.

    With the plain profit row the completion-time LP is 1 / profit of the optimum. The knapsack covers close the gap. It
    is from section 3.1.1 of "Scheduling with Outliers".

    Args:
        profit: What the job earns, from 1 to a billion.

    Returns:
        A problem on one machine, for the total completion time.

    Raises:
        ProblemError: If `profit` is not a whole number in that range.

    Example:
        >>> import pyomo_sched as ps
        >>> problem = ps.gap_instances.one_rich_job(100)
        >>> problem.jobs[0].profit, problem.profit_target
        (100, 1)
    """
    return Problem(
        [Job(0, 1, profit=_whole(profit, "profit", 1, _LARGEST_NUMBER))], objective="completion", profit_target=1
    )


def odd_overlaps(bits: int = 3) -> Problem:
    """Return a problem with K = 2^bits - 1 unit jobs and as many targets, on which all covers leave a gap.

    Jobs and targets are numbered from 1, and a job meets a target if their numbers share an odd count of bits. Any
    schedule needs `bits` jobs, for a completion time of bits(bits + 1) / 2, and the LP with all covers stays below 3.
    So the gap is of the order log² K, where "Scheduling with Outliers", B.1, claims log K.

    Args:
        bits: The number of binary digits in a job's number, from 1 to 9.

    Returns:
        A problem on one machine, for the total completion time.

    Raises:
        ProblemError: If `bits` is not a whole number in that range.

    Example:
        >>> import pyomo_sched as ps
        >>> len(ps.gap_instances.odd_overlaps(3).jobs)
        7
    """
    numbers = range(1, 2 ** _whole(bits, "bits", 1, 9))
    jobs = [Job(j, 1, profit={str(k): (j & k).bit_count() % 2 for k in numbers}) for j in numbers]
    return Problem(jobs, objective="completion", profit_target={str(k): 1 for k in numbers})


def halves_before_a_stream(classes: int = 4) -> Problem:
    """Return a problem on which the flow-time LP has a gap of the order log P, where P is the largest size.

    Long jobs each have room for just over half their work before a stream of unit jobs. The LP does half of each. A
    schedule must do half of them, and those wait for the whole stream. It is Theorem 4.2 of "Scheduling with Outliers".

    Args:
        classes: The number of long jobs before the stream, each twice the size of the one before. It is even, from 2 to
            14.

    Returns:
        A preemptive problem on one machine, for the total flow time with a profit target.

    Raises:
        ProblemError: If `classes` is not an even number in that range.

    Example:
        >>> import pyomo_sched as ps
        >>> len(ps.gap_instances.halves_before_a_stream(2).jobs)
        11
    """
    if (count := _whole(classes, "classes", 2, 14)) % 2:
        raise ProblemError(f"`classes` is {classes}. Give an even number.")
    stream = 2 ** (count + 1)
    jobs = [Job(f"long {k}", 2 ** (k + 1), release=stream - 2 ** (k + 1)) for k in range(1, count + 1)]
    jobs += [Job(f"unit {k + 1}", 1, release=stream - 2 + k) for k in range(stream)]
    jobs.append(Job(f"long {count + 1}", stream, release=2 * stream - 2))
    return Problem(jobs, objective="flow", preemption="same-machine", profit_target=stream + count // 2 + 1)


def nearly_enough(size: int = 16) -> Problem:
    """Return a problem in which a unit job earns 99 and a long one earns 100, for a target of 100.

    The optimum is `size`, and the LP of "Minimizing Average Flow-time under Knapsack Constraint" takes only a hundredth
    of the long job, even with capped profits. It takes a guess of the largest class to close the gap.

    Args:
        size: The duration of the long job, from 1 to a billion.

    Returns:
        A preemptive problem on one machine, for the total flow time.

    Raises:
        ProblemError: If `size` is not a whole number in that range.

    Example:
        >>> import pyomo_sched as ps
        >>> [job.duration for job in ps.gap_instances.nearly_enough(16).jobs]
        [1, 16]
    """
    jobs = [Job("short", 1, profit=99), Job("long", _whole(size, "size", 1, _LARGEST_NUMBER), profit=100)]
    return Problem(jobs, objective="flow", preemption="same-machine", profit_target=100)


def one_machine_each(machines: int = 4) -> Problem:
    """Return a problem of equal jobs that each have a machine to themselves, of which one must be done.

    The LP does an equal share of each. "Minimizing Average Flow-time under Knapsack Constraint" rounds up on every
    machine, and so pays `machines` times the optimum although all sizes are equal.

    Args:
        machines: The number of machines and of jobs, which is also each job's duration. It is from 1 to 1,000.

    Returns:
        A preemptive problem, for the total flow time with a profit target of 1.

    Raises:
        ProblemError: If `machines` is not a whole number in that range.

    Example:
        >>> import pyomo_sched as ps
        >>> ps.gap_instances.one_machine_each(2).jobs[1].duration
        {'m2': 2}
    """
    count = _whole(machines, "machines", 1, 1000)
    jobs = [Job(i, {f"m{i}": count}) for i in range(1, count + 1)]
    return Problem(jobs, machines=count, objective="flow", preemption="same-machine", profit_target=1)


def equal_jobs(count: int = 25, norm: float = 2) -> Problem:
    """Return a problem of unit jobs that all arrive at 0, for a norm of flow time.

    There is no gap, and the point with 1 / count on every end is optimal. But with more than 1 / c jobs, where c is the
    constant of the threshold in "Fair Scheduling via Iterative Quasi-Uniform Sampling", that point leaves intervals
    open after the threshold, and so reaches the paper's sampling.

    Args:
        count: The number of jobs, from 1 to 100,000.
        norm: The exponent of the norm.

    Returns:
        A preemptive problem on one machine.

    Raises:
        ProblemError: If `count` is not a whole number in that range, or `norm` is not one that `Problem` takes.

    Example:
        >>> import pyomo_sched as ps
        >>> ps.gap_instances.equal_jobs(25).objective
        'flow-norm'
    """
    jobs = [Job(j, 1) for j in range(_whole(count, "count", 1))]
    return Problem(jobs, objective="flow-norm", norm=norm, preemption="same-machine")


def one_job_too_many(size: int = 10) -> Problem:
    """Return a problem with two equal jobs that are both due one tick too early, and a job that is never late.

    One job is late. The min-cut LP of "Scheduling to Approximate Minimization Objectives on Identical Machines" is
    about 1 / size, and the job covers lift it to 1.

    Args:
        size: The duration of each of the two jobs, from 2 to a billion.

    Returns:
        A preemptive problem on one machine, for the number of late jobs.

    Raises:
        ProblemError: If `size` is not a whole number in that range.

    Example:
        >>> import pyomo_sched as ps
        >>> [job.due for job in ps.gap_instances.one_job_too_many(10).jobs]
        [None, 19, 19]
    """
    size = _whole(size, "size", 2, _LARGEST_NUMBER)
    jobs = [Job("free", size - 1), Job("first", size, due=2 * size - 1), Job("second", size, due=2 * size - 1)]
    return Problem(jobs, objective="late-jobs", preemption="any-machine")


def long_job_in_a_stream(size: int = 16) -> Problem:
    """Return a problem with one long job, and a unit job at every other tick for four times its length.

    The plain time-indexed LP spreads the long job thinly between the others, and the gap grows with `size`. This is
    what the blocking term of "Non-Preemptive Min-Sum Scheduling with Resource Augmentation" is for. That paper's own
    instance, in Theorem 11, needs over ten million jobs.

    Args:
        size: The duration of the long job, from 1 to 50,000. Its weight is a quarter of that.

    Returns:
        A problem on one machine without preemption, for the weighted flow time.

    Raises:
        ProblemError: If `size` is not a whole number in that range.

    Example:
        >>> import pyomo_sched as ps
        >>> len(ps.gap_instances.long_job_in_a_stream(8).jobs)
        17
    """
    size = _whole(size, "size", 1, _MOST_JOBS // 2)
    jobs = [Job("long", size, weight=size / 4), *(Job(k, 1, release=2 * k) for k in range(2 * size))]
    return Problem(jobs, objective="weighted-flow")
