"""What a plan of the joined shop is worth to the host, kept up to date from the jobs that a trial has changed."""

from typing import NamedTuple

import numpy as np

from pyomo_sched._by_reference import by_reference
from pyomo_sched._compile import inline, inner
from pyomo_sched._search.local.shop.job_list import CAUSE, END, LOGGED, MACHINE, PREVIOUS, START, Plan
from pyomo_sched.instance._quantities import QuantityTable, amount
from pyomo_sched.instance._types import Flags, Floats, Ints
from pyomo_sched.instance.costs._costs import Costs
from pyomo_sched.instance.costs._terms import HINGE, POINTS, Terms, cost, make_terms
from pyomo_sched.instance.shop._arrays import ShopArrays, setup_before
from pyomo_sched.instance.shop._costs import ShopCosts
from pyomo_sched.instance.shop._placing import NOBODY, REJECTED

from .._completion import Order, order_of_variables, set_own_variables
from .._host import Host
from ._joined_shop import JoinedShop

OF_QUANTITIES, OF_OWN, VIOLATION = range(3)  # `Ledger.sums`: two parts of the objective, and how far rows are broken.
_CHANGED, _STAMP, _OWN_WERE_SET = range(3)  # `Ledger.counters`.
_NO_VARIABLE = -1


@by_reference
class _Terms(NamedTuple):
    """Those of several blocks, which may differ in shape. `shape`, `rate` and `span` are by job."""

    shape: Ints
    rate: Floats
    span: Floats
    rest: Terms


@by_reference
class Ledger(NamedTuple):
    table: QuantityTable
    order: Order
    in_rows: Flags  # Per variable.
    pool: Ints  # Jobs by the joined shop's pools: the host's pool...
    charge: Floats  # ...and what the job is charged there.
    first_slot: Ints  # Per job, as in `JoinedShop`.
    slot_length: Ints
    terms: _Terms
    curved: _Terms
    setups: Ints  # Per job: the variable that counts its block's setups.
    amounts: Floats  # Per slot of the table, in the plan that stands.
    values: Floats  # Per variable, in the plan that stands...
    trial: Floats  # ...and in the trial.
    sums: Floats  # A row for each of the two.
    changed: Ints  # The variables that the trial has changed.
    stamp: Ints  # Per variable: the last trial that did.
    counters: Ints


def ledger_for(host: Host, shop: JoinedShop) -> Ledger:
    """It is filled by `recount`."""
    pool, variables = shop.host_pools(), len(host.cost) + 1
    charge = np.zeros(pool.shape)
    for block, part in enumerate(host.parts):
        own = slice(*host.first_job[block : block + 2])
        charge[own] = np.take_along_axis(part.costs.instance.charge, (pool[own] - host.first_pool[block]).clip(0), 1)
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
        trial=np.zeros(variables),
        sums=np.zeros((2, VIOLATION + 1)),
        changed=np.zeros(variables, np.int64),
        stamp=np.zeros(variables, np.int64),
        counters=np.zeros(_OWN_WERE_SET + 1, np.int64),
    )


def _curved(costs: Costs) -> Terms:
    if isinstance(costs, ShopCosts) and costs.curved is not None:
        return costs.curved
    return make_terms(HINGE, np.zeros(costs.instance.jobs), np.zeros(costs.instance.jobs))


def _joined_terms(terms: list[Terms], block_of: Ints) -> _Terms:
    points = [np.diff(own.first) if own.shape == POINTS else np.zeros(len(own.weight), np.int64) for own in terms]
    weight, offset, at, value = (
        np.concatenate([getattr(own, name) for own in terms]) for name in ("weight", "offset", "at", "value")
    )
    first = np.r_[0, np.concatenate(points).cumsum()]
    return _Terms(
        np.array([own.shape for own in terms])[block_of],
        np.array([own.rate for own in terms], float)[block_of],
        np.array([own.span for own in terms], float)[block_of],
        terms[0]._replace(weight=weight, offset=offset, first=first, at=at, value=value),
    )


@inner
def _term(terms: _Terms, job: int, end: int) -> float:
    rest = terms.rest
    own = Terms(
        terms.shape[job], terms.rate[job], terms.span[job], rest.weight, rest.offset, rest.first, rest.at, rest.value
    )
    return cost(own, job, end)


@inline
def _add(ledger: Ledger, variable: int, change: float) -> None:
    if ledger.stamp[variable] != ledger.counters[_STAMP]:
        ledger.stamp[variable] = ledger.counters[_STAMP]
        ledger.changed[ledger.counters[_CHANGED]] = variable
        ledger.counters[_CHANGED] += 1
    ledger.trial[variable] += change


@inner
def _enter_job(shop: ShopArrays, ledger: Ledger, plan: Plan, job: int, for_good: bool) -> None:
    """Adds to the trial what the job's amounts differ by from those that stand, or else lets them stand."""
    table, machine = ledger.table, plan.jobs[job, MACHINE]
    pool, start, end, own_cost = 0, 0, 0, 0.0
    if machine != REJECTED:
        joined_pool = shop.pool_of[machine]
        pool = ledger.pool[job, joined_pool]
        start, end = plan.jobs[job, START] - ledger.first_slot[job], plan.jobs[job, END] - ledger.first_slot[job]
        if ledger.slot_length[job] > 1:
            start, end = start // ledger.slot_length[job], end // ledger.slot_length[job]
        own_cost = _term(ledger.terms, job, end) + ledger.charge[job, joined_pool]
        if ledger.curved.rest.weight[job]:
            own_cost += _term(ledger.curved, job, end)
    for slot in range(table.first[job], table.first[job + 1]):
        now = 0.0 if machine == REJECTED else amount(table, table.quantity[slot], pool, start, end, own_cost)
        if for_good:
            ledger.amounts[slot] = now
        elif now != ledger.amounts[slot]:
            _add(ledger, table.quantity[slot], now - ledger.amounts[slot])


@inline
def _setup(shop: ShopArrays, ledger: Ledger, job: int, machine: int, previous: int) -> float:
    """In the slots of the job's block."""
    if machine == REJECTED:
        return 0.0
    pool = shop.pool_of[machine]
    state = shop.first_family[pool] if previous == NOBODY else shop.family[previous]
    return setup_before(shop, job, pool, state) / ledger.slot_length[job]


@inline
def _has_moved(plan: Plan, row: int) -> bool:
    job = plan.log[row, CAUSE + 1]
    is_elsewhere = plan.jobs[job, MACHINE] != plan.log[row, MACHINE]
    return is_elsewhere or plan.jobs[job, END] != plan.log[row, END] or plan.jobs[job, START] != plan.log[row, START]


@inner
def _add_up(ledger: Ledger, everything: bool) -> None:
    """The trial's sums. The user's variables are set again only if a row has changed."""
    standing, sums, in_rows = ledger.sums[0], ledger.sums[1], everything
    for part in range(VIOLATION + 1):
        sums[part] = standing[part]
    for variable in ledger.changed[: ledger.counters[_CHANGED]]:
        sums[OF_QUANTITIES] += ledger.order.cost[variable] * (ledger.trial[variable] - ledger.values[variable])
        in_rows |= ledger.in_rows[variable]
    ledger.counters[_OWN_WERE_SET] = in_rows
    if in_rows:
        sums[OF_OWN], sums[VIOLATION] = set_own_variables(ledger.order, ledger.trial)


@inner
def weigh_trial(shop: ShopArrays, ledger: Ledger, plan: Plan) -> bool:
    """After the plan has been timed. False if no job has moved. It must be followed by `keep` or `drop`."""
    ledger.counters[_CHANGED], has_moved = 0, False
    ledger.counters[_STAMP] += 1
    for row in range(plan.counters[LOGGED]):
        job = plan.log[row, CAUSE + 1]
        if _has_moved(plan, row):
            _enter_job(shop, ledger, plan, job, False)
            has_moved = True
        if ledger.setups[job] != _NO_VARIABLE:
            now = _setup(shop, ledger, job, plan.jobs[job, MACHINE], plan.jobs[job, PREVIOUS])
            _add(
                ledger,
                ledger.setups[job],
                now - _setup(shop, ledger, job, plan.log[row, MACHINE], plan.log[row, PREVIOUS]),
            )
    _add_up(ledger, False)
    return has_moved


@inline
def _copy_changes(ledger: Ledger, source: Floats, target: Floats) -> None:
    for variable in ledger.changed[: ledger.counters[_CHANGED]]:
        target[variable] = source[variable]


@inner
def keep(shop: ShopArrays, ledger: Ledger, plan: Plan) -> None:
    for row in range(plan.counters[LOGGED]):
        if _has_moved(plan, row):
            _enter_job(shop, ledger, plan, plan.log[row, CAUSE + 1], True)
    _let_stand(ledger)


@inner
def _let_stand(ledger: Ledger) -> None:
    _copy_changes(ledger, ledger.trial, ledger.values)
    for variable in ledger.order.variable[: len(ledger.order.variable) * ledger.counters[_OWN_WERE_SET]]:
        ledger.values[variable] = ledger.trial[variable]
    for part in range(VIOLATION + 1):
        ledger.sums[0, part] = ledger.sums[1, part]


@inline
def drop(ledger: Ledger) -> None:
    """The user's variables may keep the trial's values, since each is set before it is read."""
    _copy_changes(ledger, ledger.values, ledger.trial)


@inner
def recount(shop: ShopArrays, ledger: Ledger, plan: Plan) -> None:
    """From nothing, which also clears what rounding has added up to."""
    ledger.counters[_CHANGED] = 0
    ledger.counters[_STAMP] += 1
    ledger.sums[0, OF_QUANTITIES] = 0.0
    for variable in range(len(ledger.values)):
        ledger.values[variable] = ledger.trial[variable] = 0.0
    table = ledger.table
    for job in range(len(plan.jobs)):
        _enter_job(shop, ledger, plan, job, True)
        for slot in range(table.first[job], table.first[job + 1]):
            _add(ledger, table.quantity[slot], ledger.amounts[slot])
        if ledger.setups[job] != _NO_VARIABLE:
            _add(
                ledger, ledger.setups[job], _setup(shop, ledger, job, plan.jobs[job, MACHINE], plan.jobs[job, PREVIOUS])
            )
    _add_up(ledger, True)
    _let_stand(ledger)
