"""The local search of a *host*, which is a user's model around its blocks.

It is the list annealing of shops, on one list of all blocks' jobs, with the user's rows and objective as its energy.
`_joined_shop` makes that one shop, `_ledger` prices a plan of it, `_trials` keeps or undoes a move, and `_annealer`
makes a run. `_thread` makes one run after another beside the host's exact search.
"""
