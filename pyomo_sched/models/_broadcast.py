"""The broadcast LP. send[g, t] is how much page g is sent from t, and serve[j, t] how much that serves request j.

    minimise    sum of price[j, t] * serve[j, t]  +  penalties
    subject to  sum over t of serve[j, t] = y[j]
                serve[j, t] <= send[page of j, t]
                sum of send[g, t] over the transmissions that cover a slot <= 1

It has every start, and with whole variables it is exact.
"""

from collections import defaultdict

import pyomo.environ as pyo

from ..instance._instance import Instance
from ..instance._pages import PageColumns
from ..problem._parts import Id
from ..solvers._types import Expression, Model
from ._parts._abstract_models import CheckedModel
from ._parts._base import grouped, share, total, uncapped_share
from ._parts._names import Names, basic_data
from ._parts._selection import add_objective, add_selection, selection_data


def abstract() -> CheckedModel:
    m = CheckedModel("aligned broadcast")
    add_selection(m)
    m.page = pyo.Param(m.Jobs)
    m.size = pyo.Param(pyo.Any, doc="Per page")
    m.Serves = pyo.Set(dimen=2)
    m.Sends = pyo.Set(dimen=2)
    m.price = pyo.Param(m.Serves)
    m.index_sends = pyo.BuildAction(rule=_index_sends)
    m.Times = pyo.Set(dimen=1, initialize=_times)

    m.send = pyo.Var(m.Sends, domain=share)
    m.serve = pyo.Var(m.Serves, domain=uncapped_share)
    m.once = pyo.Constraint(m.Jobs, rule=_once)
    m.needs_sending = pyo.Constraint(m.Serves, rule=_needs_sending)
    m.one_at_a_time = pyo.Constraint(m.Times, rule=_one_at_a_time)

    m.start = pyo.Expression(m.Shown, rule=_start)
    m.completion = pyo.Expression(m.Shown, rule=_completion)
    add_objective(m, _cost)
    return m


def _times(m: Model) -> list[int]:
    return sorted({t for _, t in m.Sends})


def _cost(m: Model) -> Expression:
    return total(m.price[s] * m.serve[s] for s in m.Serves)


def _once(m: Model, j: Id) -> Expression:
    return total(m.serve[s] for s in m._serves.get(j, ())) == m.selected[j]


def _needs_sending(m: Model, j: Id, t: int) -> Expression:
    return m.serve[j, t] <= m.send[m.page[j], t]


def _one_at_a_time(m: Model, t: int) -> Expression:
    return total(m.send[s] for s in m._covering[t]) <= 1


def _start(m: Model, job: Id) -> Expression:
    return total((m.origin + m.step * t) * m.serve[j, t] for j, t in m._serves.get(job, ()))


def _completion(m: Model, j: Id) -> Expression:
    return m.start[j] + m.step * m.size[m.page[j]] * m.selected[j]


def _index_sends(m: Model) -> None:
    m._serves = grouped(m.Serves, lambda j, t: j)
    m._covering = defaultdict(list)
    for page, start in m.Sends:
        for t in range(start, start + m.size[page]):
            m._covering[t].append((page, start))


def create(
    instance: Instance, columns: PageColumns, *, integer: bool = False, shown: bool = False, bottleneck: bool = False
) -> Model:
    """Returns the model with these columns. With `bottleneck`, it minimises the last end."""
    names = Names(instance)
    serves = [(names.jobs[j], t) for j, t in zip(columns.request.tolist(), columns.start.tolist())]
    data = {
        **basic_data(instance, names, integer=integer, shown=shown),
        **selection_data(instance, names),
        "page": names.per_job(columns.page),
        "size": dict(enumerate(columns.size.tolist())),
        "Serves": serves,
        "Sends": sorted(set(zip(columns.page[columns.request].tolist(), columns.start.tolist()))),
        "price": dict(zip(serves, columns.price.tolist())),
        "bottleneck": bottleneck,
    }
    return abstract().create_instance(data)
