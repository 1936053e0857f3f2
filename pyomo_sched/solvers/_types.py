"""Names for Pyomo's objects. Pyomo ships no types, so these say what is meant but are not checked."""

from typing import Any, TypeAlias

Model: TypeAlias = Any  # A model or a block.
Variable: TypeAlias = Any
Constraint: TypeAlias = Any  # One row.
Objective: TypeAlias = Any
Expression: TypeAlias = Any
Component: TypeAlias = Any
Condition: TypeAlias = Any  # A `TerminationCondition`.
Results: TypeAlias = Any
SolverChoice: TypeAlias = Any  # A solver's name, or a solver object.
Native: TypeAlias = Any  # An object of a solver's own package, whose types are missing or do not match its behaviour.
OptionValue: TypeAlias = Any  # The value of one of a solver's own options, which only that solver can check.
