"""Dispatch rules and local searches for shops with shifts, setups, falling costs, precedences or resources.

They share these terms:

- A *pool* is a set of identical machines. An *option* is a pair of a job and a machine that can run it.
- A *time* counts all slots. A *working slot* counts only those in which a pool is up.
- An *order* is a connected group of linked jobs, which are its *steps*.
- A job is *done* unless it is rejected. A job's *hold* is a time before which a search does not let it start.
- The *serial generator*, `generate`, turns a list of jobs with machines into a schedule, by starting each in turn as
  early as it can.
- *Further rules*, such as greatest waits and modes, make a `FurtherInstance`. Its *eased problem* is the shop without
  them.
"""
