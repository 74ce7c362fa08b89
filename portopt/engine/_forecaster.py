"""Runs one risk model through time: estimates it on schedule and advances it in between."""

from dataclasses import dataclass, replace

from estimators import FitError, Mask, Parameters, Window
from portopt._events import Event, EventKind
from portopt._notes import Note, NoteKind, note, remarks
from portopt.engine._day import Day
from portopt.inputs import DayInputs, Universe
from portopt.risk import (
    Empirical,
    Forecast,
    ParametricModel,
    RiskModel,
    ScenarioForecast,
    ScenarioModel,
    Tracker,
    measure,
)
from portopt.solvers import Goal


@dataclass(frozen=True)
class Fit:
    """The last estimation, from which a run can be resumed.

    ``parameters`` is None while the model has never fitted these assets and a plain one is
    the fallback. ``age`` counts the days advanced since. ``failure`` is None if the fit succeeded.
    """

    assets: tuple[str, ...]
    parameters: Parameters | None
    age: int
    failure: Event | None = None


class Forecaster:
    """Gives a model's forecast for one day after another.

    The model is estimated every ``refit`` days, and in between its tracker takes in each new
    return. With ``strict``, a failed fit raises; otherwise it is recorded and the run goes on.
    """

    universe: Universe

    def __init__(self, model: RiskModel, *, strict: bool) -> None:
        self._model, self._strict = model, strict
        self._tracker: Tracker | None = None
        self._parameters: Parameters | None = None
        self._age = 0
        #: The failure of the last estimation, and that of taking in the last day.
        self._failure: Event | None = None
        self._missed: Event | None = None
        self.notes: tuple[Note, ...] = ()

    @property
    def fit(self) -> Fit:
        return Fit(self.universe.names, self._parameters, self._age, self._failure)

    @property
    def events(self) -> tuple[Event, ...]:
        event = self._missed or self._failure
        return () if event is None else (event,)

    def resume(self, fit: Fit, day: DayInputs) -> Forecast | None:
        """Rebuild the day's forecast and the state behind it, if the data still allows it."""
        fitted = day.earlier(fit.age) if fit.age < day.row else None
        if fitted is None or (universe := fitted.universe_named(fit.assets)) is None:
            return None
        self.universe = universe
        self._parameters, self._age, self._failure = fit.parameters, fit.age, fit.failure
        tracker = self._follow(universe.window(fitted), restart=True)
        self._describe(tracker)
        for age in reversed(range(fit.age)):
            tracker = self._follow(universe.window(day.earlier(age)), restart=False)
        return tracker.forecast()

    def forecast(self, day: DayInputs, series: Mask) -> Forecast:
        """Forecast ``series`` for ``day``, which follows the day last forecast."""
        if self._tracker is None or series.tobytes() != self.universe.key:
            self.universe = day.universe(series)
            self._tracker = self._parameters = None
        window = self.universe.window(day)
        self._age += 1
        if self._tracker is not None and self._age < self._model.refit:
            return self._follow(window, restart=False).forecast()
        tracker = self._refit(window)
        self._describe(tracker)
        return tracker.forecast()

    def _refit(self, window: Window) -> Tracker:
        running = self._tracker if self._parameters and not self._missed else None
        self._age, self._failure, self._missed = 0, None, None
        try:
            parameters = self._model._estimate(window, self._parameters)
            if running is None or not running.adopt(window, parameters):
                running = self._model._start(window, parameters)
        except FitError as error:
            self._failure = self._event(error, falls_back=self._parameters is None)
            return self._follow(window, restart=True)
        self._tracker, self._parameters = running, parameters
        return running

    def _follow(self, window: Window, *, restart: bool) -> Tracker:
        """Take in the window's last row under the parameters in hand.

        A user's own part is fitted every day, so it can fail here too. The last forecast then
        stands for the day, and the tracker, which is a day behind, starts afresh on the next.
        """
        try:
            if self._tracker is None or restart or self._missed:
                self._tracker = self._start(window, self._parameters)
            else:
                self._tracker.advance(window)
            self._missed = None
        except FitError as error:
            self._missed = self._event(error, falls_back=self._tracker is None)
            self._tracker = self._tracker or self._plain()._start(window, Parameters())
        return self._tracker

    def _start(self, window: Window, parameters: Parameters | None) -> Tracker:
        if parameters is None:
            return self._plain(self._model.mean)._start(window, Parameters())
        return self._model._start(window, parameters)

    def _plain(self, mean: object = "sample") -> RiskModel:
        kind = ParametricModel if isinstance(self._model, ParametricModel) else ScenarioModel
        return kind(mean=mean)

    def _event(self, error: FitError, *, falls_back: bool) -> Event:
        if self._strict:
            raise error
        if not falls_back:
            return Event(EventKind.FIT_KEPT, reason=str(error))
        plain = "equal-normal" if isinstance(self._model, ParametricModel) else "historical"
        return Event(EventKind.MODEL_FALLBACK, plain, str(error))

    def _describe(self, tracker: Tracker) -> None:
        self.notes = remarks(*self._parameters.notes, routine=True) if self._parameters else ()
        if tracker.singular:
            self.notes += (note(NoteKind.SINGULAR),)


class Reference:
    """Gives the VaR of the reference portfolio, which a fund's own may be at most twice.

    It runs the model on the reference's own assets, so that it never sways the fund's choice.
    """

    def __init__(self, model: RiskModel) -> None:
        self.forecaster = Forecaster(model, strict=False)

    def advance(self, day: DayInputs) -> None:
        weights = day.reference
        assert weights is not None
        self._forecast = self.forecaster.forecast(day, weights > 0)
        self._weights, self._notes = weights[weights > 0], list(remarks(*self.forecaster.events))
        if unpriced := self.forecaster.universe.unpriced(day):
            self._notes.append(note(NoteKind.UNPRICED, unpriced))

    def beside(self, day: Day, goal: Goal) -> Day:
        """Add the reference's VaR, at the goal's confidence, to a strategy's day."""
        forecast = self._forecast
        notes = [*self._notes, *remarks(*forecast.cautions(goal.confidence, self._weights))]
        reading = self._weights, goal.confidence, goal.from_mean
        try:
            var = measure(forecast, *reading)[0]
        except FitError:
            assert isinstance(forecast, ScenarioForecast)
            notes = [*notes, *remarks("The tail has no fit, so the sample quantile is used.")]
            var = measure(replace(forecast, rule=Empirical()), *reading)[0]
        notes = [note(NoteKind.OF_REFERENCE, own) for own in notes]
        return day._replace(reference_var=var, notes=(*day.notes, *notes))
