"""The VaR of a reference portfolio, which a fund's own may be at most twice."""

from dataclasses import replace

from estimators import Array, FitError
from portopt._notes import NoteKind, note, remarks
from portopt.engine._day import Day
from portopt.engine._forecaster import Forecaster
from portopt.engine._plan import Plan
from portopt.risk import Empirical, ScenarioForecast, measure


class Reference:
    """Runs the model on the reference's own assets, so that it never sways the fund's choice."""

    def __init__(self, plan: Plan, weights: Array) -> None:
        self.forecaster = Forecaster(plan.panel, plan.model, strict=False)
        self._held, self._weights = weights > 0, weights[weights > 0]

    def advance(self, row: int) -> None:
        self._forecast = self.forecaster.forecast(row, self._held)
        self._notes = list(remarks(*self.forecaster.events))
        if unpriced := self.forecaster.universe.unpriced(row):
            self._notes.append(note(NoteKind.UNPRICED, unpriced))

    def beside(self, day: Day, plan: Plan) -> Day:
        """Add the reference's VaR, at the plan's confidence, to the plan's day."""
        forecast = self._forecast
        notes = [*self._notes, *remarks(*forecast.cautions(plan.goal.confidence, self._weights))]
        reading = self._weights, plan.goal.confidence, plan.goal.from_mean
        try:
            var = measure(forecast, *reading)[0]
        except FitError:
            assert isinstance(forecast, ScenarioForecast)
            notes = [*notes, *remarks("The tail has no fit, so the sample quantile is used.")]
            var = measure(replace(forecast, rule=Empirical()), *reading)[0]
        notes = [note(NoteKind.OF_REFERENCE, own) for own in notes]
        return day._replace(reference_var=var, notes=(*day.notes, *notes))
