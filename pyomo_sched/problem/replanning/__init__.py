"""Planning again: what has happened, the problem that is left, and what a new plan changes.

The past is worked out from the old plan (`_followed.py`) or from what users report (`_actuals.py`).
`_contradictions.py` refuses one that cannot have happened, and `_holding.py` builds an ordinary problem in which it
cannot change.

A job that has started is a *run*, and is held in place. One that is partly done but holds no machine now has been *set
aside*: it is *cut down* to its rest, and what was done of it is *earlier work*. A *frozen* job has not started, and is
held in place all the same.
"""
