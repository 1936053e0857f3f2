"""Problems, schedules, their costs and their checks. Private: users import from `pyomo_sched`.

These terms are used throughout:

- A *tick* is the step of the time grid. Every start and end is a whole number of ticks.
- A job's *size* is its duration in ticks, and its *place* is its index in `problem.jobs`.
- A *link* ties a job's start or end to that of a job which it comes `after`.
- An *order* is a set of linked jobs, which are then called its *steps*. A *milestone* is a step that takes no time.
- A *way* is a job as one of its modes makes it.
- A *roster* holds the hours of a resource that is not always there, in the form of a `Machine`.
- A *blend* is a weighted sum of objectives, which are called its *parts*.
- The *further rules* are those in `FURTHER_RULES`, such as modes and links with a greatest wait.
"""
