"""A workshop with too few hours for its orders, as an AbstractModel. Its data is workshop.dat."""

import pyomo.environ as pyo

model = pyo.AbstractModel()
model.PRODUCTS = pyo.Set()
model.available = pyo.Param(mutable=True)
model.hours_each = pyo.Param(model.PRODUCTS)
model.cost_each = pyo.Param(model.PRODUCTS)
model.ordered = pyo.Param(model.PRODUCTS)

model.make = pyo.Var(model.PRODUCTS, within=pyo.NonNegativeReals)
model.cost = pyo.Objective(rule=lambda m: pyo.sum_product(m.cost_each, m.make))
model.hours = pyo.Constraint(rule=lambda m: pyo.sum_product(m.hours_each, m.make) <= m.available)
model.order = pyo.Constraint(model.PRODUCTS, rule=lambda m, p: m.make[p] >= m.ordered[p])
