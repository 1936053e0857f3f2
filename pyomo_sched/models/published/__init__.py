"""The papers' LPs as printed, one to a file. `models.abstract(name, as_published=True)` gives a copy of each.

A file reads from top to bottom beside its paper. Every `doc` gives the paper's symbol or the number of its row, and
says what is corrected. Times are whole ticks, and slot t runs from t to t + 1. Rows that two LPs share are written
out in both, so that each file is whole.
"""

__all__: list[str] = []
