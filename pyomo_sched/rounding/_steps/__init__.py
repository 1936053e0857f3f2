"""The algorithms of the roundings, on arrays. They know no Pyomo, and take any solver as a function.

A *point* is a solution of an LP, and a *share* is the part of one job that a variable stands for. A share is *whole* if
it is 0 or 1, and otherwise *fractional*. Times count *slots*, the instance's units of time.

The files are grouped by paper:

- `bins` and `times`: "Scheduling with Outliers", sections 2 and 3.
- `flow_*` and `unsplittable`: its section 4, and "Minimizing Average Flow-time under Knapsack Constraint".
- `fair*`: "Fair Scheduling via Iterative Quasi-Uniform Sampling".
- `job_covers`: "Scheduling to Approximate Minimization Objectives on Identical Machines".
- `aligned*` and `broadcast`: "Non-Preemptive Min-Sum Scheduling with Resource Augmentation".
"""
