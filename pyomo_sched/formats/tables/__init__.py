"""Reads people's tables of jobs, machines and changeovers.

A sheet, a text file or a frame is first loaded as a *grid* of cells (`_grids.py`). A *table* is a header with its rows,
found within a grid (`_layout.py`). A *reading* says what each sheet and each column means (`_reading.py`): it is
guessed (`guessing/`) or loaded (`_toml.py`), and then followed (`building/`).

Throughout, `k` is the position of a column, counting from 0. A *header* is a column's text as the file has it, and its
*label* is a name that no other column of the table has.
"""
