import pytest

import portopt
from portopt.risk._surrogate import surrogate


@pytest.mark.parametrize(
    ("name", "tolerance"),
    [("monte-carlo:covariance=ewma-t,dof=5", 0.02), ("copula", 0.1), ("evt-hill:k=30", 0.1)],
)
def test_a_surrogate_forecasts_the_risk_of_its_model(name, tolerance):
    model = portopt.make_model(name)
    settings = repr(model)
    other, notes = surrogate(model, 0.99)
    returns = portopt.simulate_market(3, 400)
    ours, theirs = (
        portopt.allocate(returns, model=each, objective="min-var", calibrate=False).var
        for each in (model, other)
    )
    assert theirs == pytest.approx(ours, rel=tolerance)
    assert len(notes) == 1
    assert repr(model) == settings


@pytest.mark.parametrize("name", ["equal-t", "historical", "copula:draws=600"])
def test_a_model_that_is_quick_stands_for_itself(name):
    model = portopt.make_model(name)
    assert surrogate(model, 0.99) == (model, ())
