"""Short ways to write small Pyomo models."""

import pyomo.environ as pyo


def model_with(**bounds):
    """A model with a scalar variable for each keyword, within the given bounds."""
    model = pyo.ConcreteModel()
    for name, ends in bounds.items():
        model.add_component(name, pyo.Var(bounds=ends))
    return model


def rows(model, *expressions, name="soft"):
    """An indexed Constraint, numbered from 0."""
    model.add_component(
        name, pyo.Constraint(range(len(expressions)), rule=dict(enumerate(expressions)))
    )
    return model.component(name)


def minimize(model, expression):
    model.goal = pyo.Objective(expr=expression)


def maximize(model, expression):
    model.goal = pyo.Objective(expr=expression, sense=pyo.maximize)
