"""What a plan of the joined shop is worth to the host, kept up to date from the jobs that a trial has changed.

The host's variables are the blocks' *quantities*, each a sum of *amounts* that single jobs contribute, then the blocks'
setups, and then the user's own. The ledger has all their values twice: for the plan that *stands*, and for the trial.
It sets the user's variables as `_completion` does.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pyomo_sched._by_reference import by_reference
from pyomo_sched._compile import inline, inner
from pyomo_sched._search.local.records import as_record
from pyomo_sched._search.local.shop.job_list import JobRow, Plan
from pyomo_sched._search.local.shop.list_timing import setup_after
from pyomo_sched.instance._quantities import QuantityTable, amount
from pyomo_sched.instance._types import Flags, Floats, Ints
from pyomo_sched.instance.costs._costs import Costs
from pyomo_sched.instance.costs._terms import HINGE, POINTS, Terms, cost, make_terms
from pyomo_sched.instance.shop._arrays import ShopArrays
from pyomo_sched.instance.shop._costs import ShopCosts
from pyomo_sched.instance.shop._placing import REJECTED

from .._completion import Order, order_of_variables, set_own_variables
from .._host import Host
from ._joined_shop import JoinedShop

_NO_VARIABLE = -1


@dataclass
class Sums:
    """What a plan comes to."""

    of_quantities: float = 0.0  # The part of the objective that the schedule decides.
    of_own: float = 0.0  # The part on the user's variables.
    violation: float = 0.0  # How far the user's rows are broken.


@dataclass
class _Changes:
    """What the current trial has changed."""

    trial: int = 0  # Its number.
    count: int = 0  # Of the variables in `Ledger.changed`.
    has_set_own: bool = False  # It has set the user's variables again.


@by_reference
class _Terms(NamedTuple):
    """The cost terms of several blocks, which may differ in shape. So `shape`, `rate` and `span` are by job here."""

    shape: Ints
    rate: Floats
    span: Floats
    rest: Terms  # Only its arrays count.


@by_reference
class Ledger(NamedTuple):
    """The values of the host's variables, and after those a spare one that `Order` needs."""

    # How a plan gives the values.
    table: QuantityTable  # Only of the quantities that are in a row or in the objective.
    order: Order
    in_rows: Flags  # Per variable.
    pool: Ints  # Jobs by the joined shop's pools: the host's pool...
    charge: Floats  # ...and what the job is charged there.
    first_slot: Ints  # Per job, as in `JoinedShop`, like the next.
    slot_length: Ints
    terms: _Terms
    curved: _Terms
    setups: Ints  # Per job: the variable that counts its block's setups, or `_NO_VARIABLE`.

    # The plan that stands.
    amounts: Floats  # Per entry of the table.
    values: Floats  # Per variable.
    sums: Sums

    # The trial.
    trial: Floats  # Per variable.
    trial_sums: Sums
    changed: Ints  # The variables that it has changed.
    stamp: Ints  # Per variable: the last trial that changed it.
    changes: _Changes


def ledger_for(host: Host, shop: JoinedShop) -> Ledger:
    """Returns a blank ledger, which `recount` fills."""
    pool = shop.host_pools()
    variables = len(host.cost) + 1
    charge = np.zeros(pool.shape)
    for block, part in enumerate(host.parts):
        own = slice(host.first_job[block], host.first_job[block + 1])
        pool_in_block = (pool[own] - host.first_pool[block]).clip(0)
        charge[own] = np.take_along_axis(part.costs.instance.charge, pool_in_block, axis=1)
    setups = [_NO_VARIABLE if part.setups is None else len(host.quantities) + part.setups for part in host.parts]
    table = host.table.only(host.in_rows | (host.cost != 0))
    return Ledger(
        table=table,
        order=order_of_variables(host),
        in_rows=np.r_[host.in_rows, False],
        pool=pool,
        charge=charge,
        first_slot=shop.first_slot,
        slot_length=shop.slot_length,
        terms=_joined_terms([part.costs.terms for part in host.parts], host.block_of),
        curved=_joined_terms([_curved(part.costs) for part in host.parts], host.block_of),
        setups=np.array(setups)[host.block_of],
        amounts=np.zeros(len(table.quantity)),
        values=np.zeros(variables),
        sums=as_record(Sums()),
        trial=np.zeros(variables),
        trial_sums=as_record(Sums()),
        changed=np.zeros(variables, np.int64),
        stamp=np.zeros(variables, np.int64),
        changes=as_record(_Changes()),
    )


def _curved(costs: Costs) -> Terms:
    """Returns a block's curved costs, or terms of weight 0 if it has none."""
    if isinstance(costs, ShopCosts) and costs.curved is not None:
        return costs.curved
    return make_terms(HINGE, np.zeros(costs.instance.jobs), np.zeros(costs.instance.jobs))


def _joined_terms(terms: list[Terms], block_of: Ints) -> _Terms:
    """Puts the terms of all blocks side by side."""
    points = [np.diff(own.first) if own.shape == POINTS else np.zeros(len(own.weight), np.int64) for own in terms]
    return _Terms(
        shape=np.array([own.shape for own in terms])[block_of],
        rate=np.array([own.rate for own in terms], float)[block_of],
        span=np.array([own.span for own in terms], float)[block_of],
        rest=terms[0]._replace(
            weight=np.concatenate([own.weight for own in terms]),
            offset=np.concatenate([own.offset for own in terms]),
            first=np.r_[0, np.concatenate(points).cumsum()],
            at=np.concatenate([own.at for own in terms]),
            value=np.concatenate([own.value for own in terms]),
        ),
    )


@inner
def _term(terms: _Terms, job: int, end: int) -> float:
    """Returns what a job costs if it ends in this slot of its block."""
    rest = terms.rest
    own = Terms(
        terms.shape[job], terms.rate[job], terms.span[job], rest.weight, rest.offset, rest.first, rest.at, rest.value
    )
    return cost(own, job, end)


@inline
def value_of(sums: Sums) -> float:
    """Returns the host's objective, without its constant."""
    return sums.of_quantities + sums.of_own


@inline
def _copy_sums(source: Sums, target: Sums) -> None:
    target.of_quantities = source.of_quantities
    target.of_own = source.of_own
    target.violation = source.violation


@inline
def _begin(ledger: Ledger) -> None:
    ledger.changes.trial += 1
    ledger.changes.count = 0


@inline
def _add(ledger: Ledger, variable: int, change: float) -> None:
    """Adds to a variable's value in the trial, and lists it as changed."""
    changes = ledger.changes
    if ledger.stamp[variable] != changes.trial:
        ledger.stamp[variable] = changes.trial
        ledger.changed[changes.count] = variable
        changes.count += 1
    ledger.trial[variable] += change


@inner
def _enter_job(shop: ShopArrays, ledger: Ledger, plan: Plan, job: int, for_good: bool) -> None:
    """Works out a job's amounts. It lets them stand if `for_good`, and otherwise adds their change to the trial."""
    table = ledger.table
    row = plan.jobs[job]
    is_done = row.machine != REJECTED
    pool = start = end = 0  # As the host has them, in the slots of the job's block.
    own_cost = 0.0
    if is_done:
        joined_pool = shop.pool_of[row.machine]
        pool = ledger.pool[job, joined_pool]
        start = row.start - ledger.first_slot[job]
        end = row.end - ledger.first_slot[job]
        if ledger.slot_length[job] > 1:  # Dividing is slow, and seldom needed.
            start //= ledger.slot_length[job]
            end //= ledger.slot_length[job]
        own_cost = _term(ledger.terms, job, end) + ledger.charge[job, joined_pool]
        if ledger.curved.rest.weight[job]:
            own_cost += _term(ledger.curved, job, end)
    for entry in range(table.first[job], table.first[job + 1]):
        now = amount(table, table.quantity[entry], pool, start, end, own_cost) if is_done else 0.0
        if for_good:
            ledger.amounts[entry] = now
        elif now != ledger.amounts[entry]:
            _add(ledger, table.quantity[entry], now - ledger.amounts[entry])


@inline
def _setup(shop: ShopArrays, ledger: Ledger, job: int, row: JobRow) -> float:
    """Returns the setup before a job that has this row, in the slots of its block."""
    if row.machine == REJECTED:
        return 0.0
    return setup_after(shop, shop.pool_of[row.machine], row.previous, job) / ledger.slot_length[job]


@inline
def _has_moved(now: JobRow, before: JobRow) -> bool:
    return now.machine != before.machine or now.end != before.end or now.start != before.start


@inner
def _add_up(ledger: Ledger, everything: bool) -> None:
    """Works out the trial's sums. Unless for `everything`, the user's variables are set only if a row has changed."""
    sums = ledger.trial_sums
    _copy_sums(ledger.sums, sums)
    sets_own = everything
    for variable in ledger.changed[: ledger.changes.count]:
        sums.of_quantities += ledger.order.cost[variable] * (ledger.trial[variable] - ledger.values[variable])
        sets_own |= ledger.in_rows[variable]
    ledger.changes.has_set_own = sets_own
    if sets_own:
        sums.of_own, sums.violation = set_own_variables(ledger.order, ledger.trial)


@inner
def weigh_trial(shop: ShopArrays, ledger: Ledger, plan: Plan) -> bool:
    """Prices a trial that has been timed, and returns whether any job has moved. `keep` or `drop` must follow."""
    _begin(ledger)
    has_moved = False
    for entry in range(plan.tally.logged):
        job = plan.logged_job[entry]
        now, before = plan.jobs[job], plan.logged_row[entry]
        if _has_moved(now, before):
            _enter_job(shop, ledger, plan, job, False)
            has_moved = True
        if ledger.setups[job] != _NO_VARIABLE:
            _add(ledger, ledger.setups[job], _setup(shop, ledger, job, now) - _setup(shop, ledger, job, before))
    _add_up(ledger, False)
    return has_moved


@inline
def _copy_changes(ledger: Ledger, source: Floats, target: Floats) -> None:
    for variable in ledger.changed[: ledger.changes.count]:
        target[variable] = source[variable]


@inner
def keep(shop: ShopArrays, ledger: Ledger, plan: Plan) -> None:
    """Makes the trial that has been weighed the plan that stands."""
    for entry in range(plan.tally.logged):
        job = plan.logged_job[entry]
        if _has_moved(plan.jobs[job], plan.logged_row[entry]):
            _enter_job(shop, ledger, plan, job, True)
    _let_stand(ledger)


@inner
def _let_stand(ledger: Ledger) -> None:
    """Takes over the trial's values and sums."""
    _copy_changes(ledger, ledger.trial, ledger.values)
    if ledger.changes.has_set_own:
        for variable in ledger.order.variable:
            ledger.values[variable] = ledger.trial[variable]
    _copy_sums(ledger.trial_sums, ledger.sums)


@inline
def drop(ledger: Ledger) -> None:
    """Forgets the trial. The user's variables may keep its values, since each is set before it is read."""
    _copy_changes(ledger, ledger.values, ledger.trial)


@inner
def recount(shop: ShopArrays, ledger: Ledger, plan: Plan) -> None:
    """Prices a plan from nothing and lets it stand. That also clears the rounding errors that trials have added up."""
    _begin(ledger)
    ledger.sums.of_quantities = 0.0
    for variable in range(len(ledger.values)):
        ledger.values[variable] = 0.0
        ledger.trial[variable] = 0.0
    table = ledger.table
    for job in range(len(plan.jobs)):
        _enter_job(shop, ledger, plan, job, True)
        for entry in range(table.first[job], table.first[job + 1]):
            _add(ledger, table.quantity[entry], ledger.amounts[entry])
        if ledger.setups[job] != _NO_VARIABLE:
            _add(ledger, ledger.setups[job], _setup(shop, ledger, job, plan.jobs[job]))
    _add_up(ledger, True)
    _let_stand(ledger)
