"""The two sampling algorithms, with constants large enough for their later phases to matter."""

from collections import Counter

from pyomo_sched import Job, Problem, rounding

# Of 25 equal jobs, any may come last. Averaging all orders gives an optimal point that is as fractional as can be.
jobs = [Job(j, 1) for j in range(25)]
any_order = {(job.id, end): 1 / len(jobs) for job in jobs for end in range(1, len(jobs) + 1)}

fair = Problem(jobs, objective="flow-norm", preemption="same-machine")
for constant in (None, 1 / 12, 1 / 4):
    schedule = rounding.knapsack_cover(fair, any_order, constant=constant)
    print(f"knapsack-cover, c = {constant or 1 / 64:.3f}: cost {schedule.objective:.2f}, {schedule.phases}")

total = Problem(jobs, objective="completion", preemption="same-machine")
for constant in (None, 0.1, 0.5, 1):
    runs = (rounding.job_cover(total, any_order, constant=constant, seed=seed) for seed in range(20))
    counts = sorted(Counter(schedule.phases["sampling"] for schedule in runs).items())
    print(f"job-cover, c = {constant or 'as printed'}:", ", ".join(f"{k} phases in {n} runs" for k, n in counts))
