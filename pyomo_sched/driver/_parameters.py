"""Holds the driver's tuning numbers.

Work is counted in steps of about a nanosecond. A number `per_second_allowed` is multiplied by the time limit, and not
by the time that is left, so that a run repeats exactly.
"""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class RoundParameters:
    """How much work a round gets."""

    first_work: float = 4e7  # Enough to finish most instances of up to 40 jobs in one round.
    growth: float = 1.6  # Few rounds, and yet none so long that the other thread's findings come late.
    most_work: float = 2e9
    most_work_per_second_allowed: float = 1e8  # A round that the clock cuts off wastes its cooling.
    least_spare_work: float = 3e8  # For each run of the second thread while it waits for the first.

    def next_work(self, work: float, time_limit: float) -> float:
        """Returns the work of the round that follows one with `work`."""
        allowed = max(self.first_work, self.most_work_per_second_allowed * time_limit)
        return min(self.growth * work, self.most_work, allowed)


@dataclass(frozen=True)
class PatienceParameters:
    """How long local search goes on once there is nothing left to do for the bound."""

    times_work_to_best: float = 3
    least: float = 3e8
    per_pair_of_jobs: float = 4e5

    def limit(self, work_to_best: float, jobs: int) -> float:
        """Returns the total work after which it stops, if the best solution took `work_to_best` to find."""
        return max(self.times_work_to_best * work_to_best, self.least, self.per_pair_of_jobs * jobs**2)


@dataclass(frozen=True)
class PortfolioParameters:
    """The work of single steps in `_portfolio.py`, and the sizes and rounds at which `_shapes.py` lets them run."""

    descent_per_pair_of_jobs: float = 2e4  # Lets annealing converge from a dispatch rule's solution.
    dynasearch_per_pair_of_jobs: float = 4e3  # The same on one machine that never waits.
    guide_per_pair_of_jobs: float = 7e2  # For a schedule that only has to start a tree, which soon finds the best.
    most_sequence_columns: float = 5e6  # Jobs times slots, for one machine to be searched as a network.
    most_jobs_from_a_guess: int = 120  # With more, multipliers guessed from a schedule are too rough for the tree.
    first_tree: float = 3e8  # For an exact search of one machine in the first round.
    most_descent: float = 1e8  # For a local search that another part of the driver asks for.
    tiny_jobs: int = 8  # Up to here, exact search is worth more than a round before anything else is tried.
    tiny_work: float = 2e8  # What it then gets.
    most_tiny_columns: float = 5e3  # Jobs times slots, up to which the assignment dual needs no rough dual first.
    rough_dual_per_job: float = 5e5  # For first multipliers, where converged ones would take too long.
    convergence: float = 5e9  # The assignment dual is of little use half done, so it runs until it stalls.
    certificate: float = 1e8  # For multipliers after the optimum is known.
    quick_certificate: float = 3e7  # For the capacity dual, where the assignment dual follows it.
    before_proof: float = 1e9  # For the multipliers from which the tree of a whole proof starts.
    energy: float = 3e7  # For the bound on a makespan from the work that must fit before it.
    diagnosis: float = 1e8  # For each exact search that looks into why there is no schedule.
    rounds_before_stretches: int = 4  # On a short horizon without releases.
    most_jobs_for_the_tree_alone: int = 12  # In a shop with links, it settles these before prices or CP-SAT do.
    most_steps_to_prove: int = 100  # In a larger shop of several steps, bounds get only the turns that they earn.
    beside_cp_sat: float = 0.25  # The share of its work that the bound on largest terms then gets.
    rounds_before_cp_sat: int = 2  # Importing it takes half a second.
    rounds_before_cp_sat_notice: int = 8  # If it is not installed, a warning then suggests it.
    rounds_before_named_lp: int = 4  # The LP of a named method waits this long for a first bound.
    most_before_lp: float = 3e9  # The tree usually closes the gap sooner than Pyomo builds the LP...
    before_lp_per_second_allowed: float = 1e9 / 8  # ...but a short run must leave the LP some time.


@dataclass(frozen=True)
class SteadyingParameters:
    """For the search that plans again with few changes, in `_steadying.py`."""

    first_work_per_second_allowed: float = 1.5e8  # Before the ordinary search begins.
    ordinary_share: float = 0.8  # Of the time limit, after which the ordinary search is ended...
    ordinary_share_with_a_price: float = 0.5  # ...and the same where its plans pay for their moves.
    share_of_a_round: float = 0.5  # Short runs, which each draw their own temperature, do better than long ones.
    runs_per_turn: int = 2  # Of annealing. It does not depend on the threads, so that they cannot change the result.
    heat: float = 0.2
    temperatures: tuple[float, ...] = (0.15, 0.3, 0.6, 1.2, math.inf)  # The highest of a run, in prices of a move.
    guiding_prices: tuple[float, ...] = (0, 0.003, 0.03)  # For a move that is free, as shares of what could be saved.
    least_price: float = 1e-6  # Of the cost, where costs have no common unit.
    most_picks_of_a_new_job: int = 20  # For each time that a job of the old plan is picked to move.


@dataclass(frozen=True)
class MakespanParameters:
    """For the questions about a makespan's limits, in `_makespan.py`."""

    refutation: float = 3e7  # For each limit, once bisection has stalled.
    last_refutation: float = 1e8  # For the certificate.
    stalls_before_lp: int = 4  # Rounds that have settled no limit.
    most_pairs: int = 50_000  # Of jobs and machines, for the assignment model.
    most_before_mip: float = 2e10  # It cannot be resumed, so it takes all the time that is left...
    before_mip_per_second_allowed: float = 6e8  # ...but a short run must leave it some.


@dataclass(frozen=True)
class BusyPeriodParameters:
    """How the busy periods of one machine share the rounds."""

    rounds_to_fairness: int = 40  # A period waits while its share of the widest gap is below its rounds over this...
    share_that_never_waits: float = 0.5  # ...unless it has at least this share.


@dataclass(frozen=True)
class TurnParameters:
    """How rivals share the rounds by what they gain, in `_turns.py`."""

    least_share: float = 0.12  # Of the best rival's turns. What gains nothing now may gain again later.
    memory: float = 0.1  # The share of its last rate of gain that a rival keeps after a turn without any.
    hope_of_schedules: float = 1e-3  # Of the gap. Where nothing gains, a better schedule is likelier than a bound.


@dataclass(frozen=True)
class RelaxationParameters:
    """How a shop and its plain relaxation share the rounds, in `_relaxed.py`."""

    gap_in_schedule: float = 0.4  # The share of a plain gap that better schedules close. Bounds close the rest.
    least_for_makespan: float = 0.6  # The share of the gap that a plain makespan counts for while it is open.
    rough_dual_per_second_allowed: float = 6e7  # Until that has run, nothing works on the shop's schedule.
    work_per_pricing: float = 0.5  # Times the work of writing multipliers as the shop's prices.
    least_pricing_gain: float = 0.15  # Of the gap that the certificate leaves.


@dataclass(frozen=True)
class EasingParameters:
    """How a problem with further rules and its eased form share the rounds, in `_eased.py`."""

    power: float = 3  # Of the eased problem's share of the gap, for its share of the turns. Its schedules need lifting.
    least_share: float = 0.12  # Of either search. CP-SAT may settle a small problem whose eased form is still open.
    least_share_for_sums: float = 0.35  # Of the eased problem, where its bound takes long to rise.


@dataclass(frozen=True)
class ProofParameters:
    """For a proof *at hand*: one that is cheap enough to try unasked, or before a tree."""

    seconds_at_hand: float = 1.0
    seconds_past_limit: float = 0.2  # What it gets even when the search has used all the time.
    steps_at_hand: int = 60_000  # For the verifier's own exhaustive search.
    jobs_at_hand: int = 7  # With more, the tree is tried before that search.
    refutation: float = 1e8  # The work for multipliers which show that there is no schedule.


PROOFS = ProofParameters()
ROUNDS = RoundParameters()
PATIENCE = PatienceParameters()
WORK = PortfolioParameters()
MAKESPAN = MakespanParameters()
PERIODS = BusyPeriodParameters()
TURNS = TurnParameters()
RELAXED = RelaxationParameters()
STEADYING = SteadyingParameters()
EASED = EasingParameters()
