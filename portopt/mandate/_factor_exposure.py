"""A limit on the portfolio's beta to a factor, which the day's forecast supplies."""

from dataclasses import dataclass, replace
from typing import Self

from estimators.covariance._matrix import FactorMatrix
from portopt._errors import InputError, suggest
from portopt.mandate._rules import Exposure


@dataclass(frozen=True, eq=False, kw_only=True)
class FactorExposure(Exposure):
    """Its ``row`` is empty until `under` fills it."""

    factor: str
    static = False

    def under(self, model: FactorMatrix | None) -> Self:
        table = self.key.rpartition(".")[0]
        if model is None:
            raise InputError(
                f"Mandate table {table} needs a factor model for its betas. Use --model factor-t "
                "or factor-normal, or give `loadings`."
            )
        if self.factor not in model.names:
            raise InputError(
                f"Mandate table {table} names the factor {self.factor!r}, which the model does not "
                f"have. {suggest(self.factor, model.names)} --factors gives others."
            )
        return replace(self, row=model.betas[:, model.names.index(self.factor)])
