"""Nothing that a Pyomo model says is ignored, or borrowed for another purpose, in silence."""

import warnings

import pyomo.environ as pyo
import pyomo.kernel as kernel
import pytest
from pyomo.dae import ContinuousSet, DerivativeVar, Integral
from pyomo.gdp import Disjunction
from pyomo.mpec import Complementarity, complements
from pyomo.network import Arc, Port

import cmp_pyomo as cmp


@pytest.fixture
def m():
    """Without anything more, the best value is 1 + 2."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var([1, 2], bounds=(0, 1))
    model.gain = pyo.Objective(expr=model.x[1] + 2 * model.x[2], sense=pyo.maximize)
    model.wish = pyo.Constraint(expr=model.x[1] >= 0)
    return model


def best(model):
    problem = cmp.Problem(model)
    problem.soften(model.wish, penalty=100)
    return problem.solve().objective


def apply(model, *names, **options):
    for name in names:
        pyo.TransformationFactory(name).apply_to(model, **options)


def exported(block, name, entries, direction=pyo.Suffix.EXPORT):
    block.add_component(name, pyo.Suffix(direction=direction))
    for key, value in entries:
        block.component(name)[key] = value


@pytest.mark.parametrize("number", [1, -1])
def test_an_sos_by_suffixes_is_refused_on_any_block(m, number):
    m.inner = pyo.Block()
    exported(m.inner, "sosno", [(m.x[1], number), (m.x[2], number)])
    exported(m.inner, "ref", [(m.x[1], 1), (m.x[2], 2)])
    with pytest.raises(cmp.UnsupportedError, match=r"`inner.sosno` puts `x\[1\]` in an SOS"):
        best(m)
    m.inner.sosno.deactivate()
    assert best(m) == pytest.approx(3)


def test_an_unknown_suffix_for_the_solver_warns_and_a_hint_does_not(m):
    exported(m, "scaling_factor", [(m.x[1], 10)])
    exported(m, "dual", [(m.wish, 1)], pyo.Suffix.IMPORT_EXPORT)
    exported(m, "colour", [(m.wish, "red")], pyo.Suffix.LOCAL)
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        assert best(m) == pytest.approx(3)
    exported(m, "rhspen", [(m.wish, 5)])
    with pytest.warns(UserWarning, match="`rhspen` is not passed to any solver"):
        best(m)


@pytest.mark.parametrize("names", [(), ("mpec.nl",), ("mpec.standard_form",)])
def test_a_complementarity_is_refused_until_it_is_constraints(m, names):
    m.pair = Complementarity(expr=complements(m.x[1] >= 0, m.x[2] >= 0))
    as_told = m.clone()
    apply(m, *names)
    with pytest.raises(cmp.UnsupportedError, match=r"`pair` is a .omplementarity.*gdp.bigm"):
        best(m)
    apply(as_told, "mpec.simple_disjunction", "gdp.bigm")
    assert best(as_told) == pytest.approx(2)


def test_the_smooth_form_of_a_complementarity_is_read(m):
    m.pair = Complementarity(expr=complements(m.x[1] >= 0, m.x[2] >= 0))
    apply(m, "mpec.simple_nonlinear")
    assert len(cmp.Problem(m).spec().rows.curves) == 1


def test_a_derivative_is_refused_until_all_its_sets_are_discretised(m):
    m.t, m.z = ContinuousSet(bounds=(0, 1)), ContinuousSet(bounds=(0, 1))
    m.y = pyo.Var(m.t, m.z)
    m.slope = DerivativeVar(m.y, wrt=m.t, bounds=(0, 0.25))  # It is in no constraint.
    m.start = pyo.Constraint(m.z, rule=lambda m, z: m.y[0, z] == 0)
    m.reach = pyo.Constraint(expr=m.x[2] <= m.y[1, 0])
    for over in (m.z, m.t):
        with pytest.raises(cmp.UnsupportedError, match=r"`slope`.*not discretised"):
            best(m)
        apply(m, "dae.finite_difference", wrt=over, nfe=2)
    assert best(m) == pytest.approx(1 + 2 * 0.25)


def test_so_is_an_integral(m):
    m.t = ContinuousSet(bounds=(0, 1))
    m.area = Integral(m.t, wrt=m.t, rule=lambda m, t: 8 * t * (1 - t) * m.x[2])
    with pytest.raises(cmp.UnsupportedError, match=r"`area`.*not discretised"):
        best(m)
    apply(m, "dae.finite_difference", nfe=2)
    m.limit = pyo.Constraint(expr=m.area <= 0.5)  # Two trapezia give 1 · x[2].
    assert best(m) == pytest.approx(2)


def test_an_arc_is_refused_until_it_is_expanded(m):
    m.source, m.sink = Port(initialize={"f": m.x[1]}), Port(initialize={"f": 1 - m.x[2]})
    m.pipe = Arc(source=m.source, destination=m.sink)
    with pytest.raises(cmp.UnsupportedError, match=r"`pipe`.*network.expand_arcs"):
        best(m)
    apply(m, "network.expand_arcs")
    assert best(m) == pytest.approx(2)


def test_so_is_a_connector(m):
    m.one, m.other = pyo.Connector(), pyo.Connector()
    m.one.add(m.x[1], "f")
    m.other.add(1 - m.x[2], "f")
    m.joined = pyo.Constraint(expr=m.one == m.other)
    with pytest.raises(cmp.UnsupportedError, match=r"`joined`.*core.expand_connectors"):
        best(m)
    apply(m, "core.expand_connectors")
    assert best(m) == pytest.approx(2)


def test_a_boolean_that_is_fixed_after_its_transformation(m):
    m.on = pyo.BooleanVar([1, 2])
    m.either = pyo.LogicalConstraint(expr=pyo.atmost(1, m.on[1], m.on[2]))
    apply(m, "core.logical_to_linear")
    m.used = pyo.Constraint([1, 2], rule=lambda m, k: m.x[k] <= m.on[k].get_associated_binary())
    m.on[1].fix(True)
    with pytest.raises(cmp.InputError, match=r"`on\[1\]` is fixed at True"):
        best(m)
    m.on[1].get_associated_binary().fix(1)
    assert best(m) == pytest.approx(1)


def test_an_external_function_is_refused(m):
    m.f = pyo.ExternalFunction(lambda x: x * x)
    m.limit = pyo.Constraint(expr=m.f(m.x[1]) <= 0.25)
    with pytest.raises(cmp.UnsupportedError, match="`f` is not supported"):
        best(m)


@pytest.mark.parametrize("values", [(0, 1, 0.5), (0.5, 2.5, 1), (0, 4, 2)])
def test_a_domain_with_other_steps_is_refused(m, values):
    m.steps = pyo.Set(initialize=[values[0] + k * values[2] for k in range(3)])
    m.x[1].domain = m.steps
    with pytest.raises(cmp.UnsupportedError, match=r"domain of `x\[1\]`"):
        best(m)


def test_a_kernel_model_and_a_deactivated_one_are_refused(m):
    with pytest.raises(cmp.InputError, match=r"pyomo\.kernel"):
        cmp.Problem(kernel.block())
    m.deactivate()
    with pytest.raises(cmp.InputError, match="is deactivated"):
        cmp.Problem(m).solve()


@pytest.mark.parametrize("transformation", ["gdp.bigm", "gdp.hull"])
def test_the_default_m_of_a_gdp_caps_no_soft_row(m, transformation):
    """One of the two orders must go, by hundreds. Filling the smaller costs 300."""
    m.y = pyo.Var([1, 2], bounds=(0, 900))
    m.orders = pyo.Constraint([1, 2], rule=lambda m, k: m.y[k] >= 300 * k)
    m.stock = pyo.Constraint(expr=m.y[1] + m.y[2] <= 650)
    m.gain.set_value(-m.y[1] - m.y[2])
    m.mode = Disjunction(expr=[[m.x[1] <= 0], [m.x[1] >= 1]])
    exported(m, "BigM", [(None, 2)], pyo.Suffix.LOCAL)
    apply(m, transformation)
    problem = cmp.Problem(m)
    problem.soften(m.orders, at_most=1)
    assert problem.solve("mip").objective == pytest.approx(-300)
    m.BigM[m.orders], m.BigM[m.orders[2]] = 700, (-800, None)
    assert sorted(problem.spec().rows.big_m.values()) == [700, 800]


def test_without_disjunctions_the_default_m_is_ours(m):
    exported(m, "BigM", [(None, 2)], pyo.Suffix.LOCAL)
    assert cmp.Problem(m).spec().rows.big_m == {0: 2}
