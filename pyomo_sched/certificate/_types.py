"""The numbers that the verifier computes with."""

from ..problem._numbers import Exact

ExactOrInf = Exact | float  # The only float is `math.inf`, which stands for what cannot be.
