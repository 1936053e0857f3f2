"""The local search of a host: the list annealing of shops, with the user's rows and objective as its energy."""
