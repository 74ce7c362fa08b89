"""What is known on each day: prices, rates, volumes, the benchmark and the rules."""

from portopt.inputs._inputs import Benchmark, DayInputs, Inputs, every_day
from portopt.inputs._panel import GRACE, MIN_ROWS, Panel
from portopt.inputs._universe import Subset, Universe
from portopt.inputs._volumes import Volumes

__all__ = [
    "GRACE",
    "MIN_ROWS",
    "Benchmark",
    "DayInputs",
    "Inputs",
    "Panel",
    "Subset",
    "Universe",
    "Volumes",
    "every_day",
]
