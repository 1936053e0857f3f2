"""The dual that prices "each job once" and further rows on a list of columns, for shops and for users' models.

A *column* is one way to run a job: a pool and a start, or else rejection.
"""
