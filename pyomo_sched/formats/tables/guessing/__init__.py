"""Guesses a reading from the words in headers and the structure of the cells. Private."""
