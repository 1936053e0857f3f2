"""Dispatch rules and local searches. They find schedules, and none of them proves a bound.

The searches share a few terms. *Work* is an effort that is counted, in steps of about a nanosecond, and never timed,
so that a run repeats exactly. A search ends early once `halt[0]` is set, or once it has a schedule whose value is
`enough` or less. A *heat* is the share of an annealer's moves that are to go uphill at the start of a run.
"""
