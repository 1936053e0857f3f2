"""What makes a built model a block of the user's own: its quantities, its lazy form and a record of how it was built.

A *quantity* is a number that follows from a schedule and that a user's row may hold, such as a job's start or the work
in a window. A *whole* block has a variable for every column, and states each quantity as a sum of those. A *lazy* block
has a variable for each quantity, and no columns.
"""
