"""A week in a shop that plans again each morning, from what really happened.

Jobs take up to a fifth more or less than planned. On Tuesday a rush order asks for a date, and on Wednesday the first
saw breaks down for a shift. Each morning's plan keeps the past, freezes the next two hours, and pays for each move.
"""

import random
from dataclasses import replace

import pyomo_sched as ps

HOUR, DAY = 60, 1440  # Times are minutes since Monday at midnight.
OPENS, CLOSES = 6 * HOUR, 22 * HOUR
CHANGEOVER, MOVE_COST = 20, 120
CENTRES = [["saw 1", "saw 2"], ["mill 1", "mill 2"], ["booth"]]


def order(rng: random.Random, name: str, release: int, due: int, weight: int = 1) -> list[ps.Job]:
    """A step at each work centre. Only the last is due."""
    wood, steps = rng.choice(["oak", "ash", "pine"]), []
    for number, machines in enumerate(CENTRES, 1):
        minutes = rng.randrange(60, 200, 10) * len(machines)
        after = [steps[-1].id] if steps else []
        steps.append(
            ps.Job(f"{name}-{number}", dict.fromkeys(machines, minutes), family=wood, after=after, counted=False)
        )
    steps = [replace(step, release=release) for step in steps]
    return [*steps[:-1], replace(steps[-1], counted=True, due=due, weight=weight)]


def monday(rng: random.Random) -> ps.Problem:
    shifts = {"every": 7 * DAY, "open": [[day * DAY + OPENS, day * DAY + CLOSES] for day in range(5)]}
    return ps.Problem(
        [step for k in range(26) for step in order(rng, f"W{k + 1}", 0, rng.randrange(1, 5) * DAY + 14 * HOUR)],
        machines=[ps.Machine(name, shifts=shifts) for centre in CENTRES for name in centre],
        setups=CHANGEOVER,
        preemption="breaks",
        objective="weighted-tardiness",
        unit="minutes",
        epoch="2027-03-01T00:00",
    )


def minutes_of_work(machine: ps.Machine, start: int, end: int) -> list[int]:
    """The minutes between two times in which the machine can work."""
    return [
        minute
        for minute in range(start, end)
        if OPENS <= minute % DAY < CLOSES and not any(a <= minute < b for a, b in machine.downtime)
    ]


def work_a_day(problem: ps.Problem, plan: ps.Result, rows: dict[str, dict], now: int, rng: random.Random) -> None:
    """The shop follows the plan's order until tomorrow morning. `rows` has what it reports, by job."""
    jobs, machines = {job.id: job for job in problem.jobs}, {machine.id: machine for machine in problem.machines}
    first_pieces = {piece.job: piece for piece in reversed(plan.schedule)}
    free, stuck = dict.fromkeys(machines, now), set()
    for name, (_, machine, planned, _) in sorted(first_pieces.items(), key=lambda entry: entry[1].start):
        row, earlier = rows.get(name), [rows.get(other, {}).get("end") for other in jobs[name].after]
        if row and row["end"] is not None:
            continue
        if machine in stuck or None in earlier:
            stuck.add(machine)
            continue
        minutes = minutes_of_work(machines[machine], max(free[machine], planned, *earlier), now + DAY)
        needed = row["remaining"] if row else round(jobs[name].duration[machine] * rng.uniform(0.8, 1.2))
        if minutes:
            end = minutes[needed - 1] + 1 if needed <= len(minutes) else None
            start = row["start"] if row else minutes[0]
            remaining = max(0, needed - len(minutes))
            rows[name] = {"job": name, "machine": machine, "start": start, "end": end, "remaining": remaining}
        free[machine] = (rows[name]["end"] if minutes else None) or now + DAY


def week(seconds: float = 1.5) -> list[ps.Result]:
    rng, rows = random.Random(1), {}
    problem = monday(rng)
    plans = [ps.solve(problem, time_limit=seconds)]
    for day, name in enumerate(["Tuesday", "Wednesday", "Thursday", "Friday"], 1):
        now = day * DAY + OPENS
        work_a_day(problem, plans[-1], rows, now - DAY, rng)
        actuals = list(rows.values())
        if name == "Tuesday":
            problem = replace(problem, jobs=[*problem.jobs, *order(rng, "rush", now, due=now + DAY, weight=3)])
            # At a price that no gain can pay, every other job keeps its machine and its place in the order.
            quote = ps.solve(ps.replanned(problem, plans[-1], now, actuals, move_cost=10**9), time_limit=seconds)
            promised = [piece["end_at"] for piece in quote.to_dict()["schedule"] if piece["job"] == "rush-3"][-1]
            print(f"With no move, the rush order can be promised for {promised}.")
        if name == "Wednesday":
            saw, *others = problem.machines
            problem = replace(problem, machines=[replace(saw, downtime=[(now, now + 8 * HOUR)]), *others])
        left = ps.replanned(problem, plans[-1], now, actuals, frozen_until=now + 2 * HOUR, move_cost=MOVE_COST)
        plans.append(plan := ps.solve(left, time_limit=seconds))
        changes = [change["change"] for change in plan.moved]
        print(f"{name}: cost {plan.objective}, {changes.count('moved')} moved, {changes.count('later')} only later.")
    print(ps.explain(plans[-1]))
    return plans


if __name__ == "__main__":
    week()
