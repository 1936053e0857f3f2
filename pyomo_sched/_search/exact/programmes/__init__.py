"""Dynamic programmes that find an optimum, each for one special kind of instance."""
