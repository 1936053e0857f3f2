"""Guesses a reading from the words in headers and the structure of the cells.

Where a wrong guess would change the problem, the reading gets a *doubt* in place of a guess: a question for the user,
with a *remedy* of flags for each possible answer. A column or field is *named* if a flag speaks of it, and is then
never guessed.
"""
