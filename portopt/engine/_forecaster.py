"""Runs one risk model through time: estimates it on schedule and advances it in between."""

from dataclasses import dataclass

import numpy as np

from estimators import FitError, Mask, Parameters, Window
from portopt._events import Event, EventKind
from portopt._notes import Note, NoteKind, note, remarks
from portopt.inputs import MIN_ROWS, Panel, Universe
from portopt.risk import Forecast, ParametricModel, RiskModel, ScenarioModel, Tracker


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
    """With ``strict``, a failed fit raises; otherwise it is recorded and the run goes on."""

    universe: Universe

    def __init__(self, panel: Panel, model: RiskModel, *, strict: bool) -> None:
        self._panel, self._model, self._strict = panel, model, strict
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

    def resume(self, fit: Fit, row: int) -> Forecast | None:
        """Rebuild the forecast of ``row`` and the state behind it, if the data still allows it."""
        panel, fitted = self._panel, row - fit.age
        mask = np.isin(panel.assets, fit.assets)
        same = tuple(np.array(panel.assets)[mask]) == fit.assets
        if not same or fitted - panel.first[mask].max() < MIN_ROWS:
            return None
        self.universe = Universe(panel, mask, fitted)
        self._parameters, self._age, self._failure = fit.parameters, fit.age, fit.failure
        tracker = self._follow(self.universe.window(fitted), restart=True)
        self._describe(tracker)
        for day in range(fitted + 1, row + 1):
            tracker = self._follow(self.universe.window(day), restart=False)
        return tracker.forecast()

    def forecast(self, row: int, assets: Mask) -> Forecast:
        """Forecast ``assets`` on ``row``, which follows the row last forecast."""
        if self._tracker is None or assets.tobytes() != self.universe.key:
            self.universe = Universe(self._panel, assets, row)
            self._tracker = self._parameters = None
        window = self.universe.window(row)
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
