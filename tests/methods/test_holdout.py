"""`holdout`: conditions that are left out of the solve, and scored after it."""

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.stats import binom

import cmp_pyomo as cmp

DEMAND = [5, 1, 9, 3, 7, 2, 8, 4, 6, 10, 7.5, 11, 2, 8.5, 8]


def stock(recourse=False, **terms):
    """The least stock that covers the demands. With `recourse`, each scenario ships its own."""
    model = pyo.ConcreteModel()
    model.S = pyo.RangeSet(0, len(DEMAND) - 1)
    model.stock = pyo.Var(bounds=(0, 20))
    model.cost = pyo.Objective(expr=model.stock)
    if recourse:
        model.sent = pyo.Var(model.S, within=pyo.NonNegativeReals)
        model.supply = pyo.Constraint(model.S, rule=lambda m, s: m.sent[s] <= m.stock)
    model.served = pyo.Constraint(
        model.S, rule=lambda m, s: (m.sent[s] if recourse else m.stock) >= DEMAND[s]
    )
    problem = cmp.Problem(model)
    problem.soften(model.served, **{"at_most": "20%", "holdout": 5, **terms})
    return problem


@pytest.mark.parametrize("recourse", [False, True])
def test_the_last_conditions_are_only_scored(recourse):
    """20% of the ten fitted demands leaves out 10 and 9. Then 11 and 8.5 are missed."""
    result = stock(recourse).solve()
    assert (result.status, result.objective, result.count) == ("optimal", pytest.approx(8), 2)
    assert result.families[["size", "budget"]].to_numpy().tolist() == [[10, 2]]
    (line,) = result.holdout.to_dict("records")
    assert list(line.values())[:4] == ["served", 5, 2, 0.4] and not result.warnings
    assert binom.cdf(2, 5, line["share_upper"]) == pytest.approx(0.05)


def test_it_is_in_the_summary_the_report_and_the_json():
    result = stock(holdout="33%").solve()
    sentence = "2 of 5 are violated: a share of 40.0%, and at most 81.1% with 95% confidence."
    again = cmp.read_result(result.to_json())
    assert again.holdout.equals(result.holdout)
    assert all(sentence in text for text in (str(again), again.report(), again._repr_html_()))
    assert stock(holdout=None).solve().holdout.empty


def test_a_frontier_shows_it_beside_each_budget():
    frontier = stock().frontier(counts=["0%", "20%", "30%"])
    assert frontier.table["base_objective"].tolist() == pytest.approx([10, 8, 7])
    assert frontier.table["holdout_share"].tolist() == [0.2, 0.4, 0.8]
    assert "holdout_share" in str(frontier) and "holdout_share_upper" in frontier.report()


def test_weights_give_a_weighted_share_and_a_wider_limit():
    result = stock(weights=[1] * 10 + [1, 3, 4, 1, 1]).solve()
    assert result.holdout["share"][0] == pytest.approx(0.4)
    assert result.holdout["share_upper"][0] > stock().solve().holdout["share_upper"][0]


def test_evaluate_repair_and_the_formulations_leave_it_out_too():
    problem = stock()
    assert problem.evaluate({"stock": 10.5}).holdout["count"].tolist() == [1]
    copy = problem.formulate("mip")
    pyo.SolverFactory("highs").solve(copy)
    assert copy.stock.value == pytest.approx(8) and problem.model.served[14].active
    repaired = stock(at_most=None, priority=0).repair()
    assert (repaired.count, repaired.holdout["count"][0]) == (0, 1)


def test_without_a_point_there_is_no_score():
    problem = stock()
    problem.model.stock.setub(1)
    result = problem.solve()
    assert result.status == "infeasible" and "holdout" not in str(result)
    assert result.to_dict()["holdout"] == [
        {"family": "served", "size": 5, "count": None, "share": None, "share_upper": None}
    ]


def test_a_variable_that_was_chosen_blind_is_named():
    problem = stock(recourse=True)
    problem.model.cost.expr += 0.01 * sum(problem.model.sent.values())
    assert "`sent[10]` is in held-out conditions" in problem.solve().warnings[0]


@pytest.mark.parametrize("given", [0, 15, "100%", "1%", 0.2, "a fifth", -1, True])
def test_a_bad_holdout_is_refused(given):
    with pytest.raises(cmp.InputError, match="holdout"):
        stock(holdout=given)


def test_the_flag(cli, tmp_path):
    rows = "".join(f" d{s}: x >= {demand}\n" for s, demand in enumerate(DEMAND))
    (tmp_path / "m.lp").write_text(f"min\n x\nst\n{rows}end\n")
    done = cli("solve", tmp_path / "m.lp", "--at-most", "20%", "--holdout", 5, "--json", "-").json
    assert (done["objective"], done["holdout"][0]["count"]) == (pytest.approx(8), 2)
    assert cli("solve", tmp_path / "m.lp", "--priority", "d1=1", "--holdout", 5).code == 2


def test_a_portfolio_has_the_table_and_keeps_its_own_fields():
    returns = np.array([[0.01, 0.0]] * 6 + [[-0.05, 0.0], [0.02, 0.0]])
    result = cmp.read_result(cmp.instances.portfolio(returns, -0.01, holdout=2).solve().to_json())
    assert result.holdout[["size", "count", "share"]].to_numpy().tolist() == [[2, 1, 0.5]]
    assert result.extra["holdout"]["under_floor"] == 1
