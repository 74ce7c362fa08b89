"""Time and memory of reading simulated prices at two sizes, and the time to convert them.

Run ``python benchmarks/reading.py``. Each read happens in a fresh process, so the time includes
the libraries that load on first use, and the memory is that process's peak beyond its imports.
"""

import subprocess
import sys
import tempfile
import time
from itertools import cycle
from pathlib import Path

from portopt.data import read_market, simulate_market

ASSETS, DAYS = 471, 1440
LAYOUTS = {
    "clean CSV": {},
    "semicolons, decimal comma": {"sep": ";", "decimal": ",", "date_format": "%d.%m.%Y"},
}


def peak_megabytes() -> float:
    """Return this process's peak resident memory, or NaN outside Linux."""
    status = Path("/proc/self/status")
    if not status.exists():
        return float("nan")
    return int(status.read_text().split("VmHWM:")[1].split()[0]) / 1024


def measure(path: str) -> None:
    """Read one file, and print the seconds and megabytes that it took."""
    before, start = peak_megabytes(), time.perf_counter()
    read_market(path)
    print(f"{time.perf_counter() - start:8.2f} {peak_megabytes() - before:10.0f}")


def convert() -> None:
    """Print the seconds that it takes to convert 500 assets in ten currencies, over 20 years."""
    codes = ["USD", "GBp", "JPY", "CHF", "CAD", "AUD", "SEK", "NOK", "DKK", "HKD"]
    market = read_market(100 * (1 + simulate_market(500, 5040)).cumprod())
    rates = (1 + simulate_market(len(codes), 5040, seed=1) / 2).cumprod()
    rates.columns = [f"EUR{code.upper()}" for code in codes]
    securities = dict(zip(market.returns.columns, cycle(codes), strict=False))
    start = time.perf_counter()
    read_market(market, securities=securities, base_currency="EUR", fx=rates)
    print(f"\nConverting 500 assets over 20 years: {time.perf_counter() - start:.2f} seconds")


def main() -> None:
    print(
        f"{'layout':26} {'assets':>6} {'rows':>6} {'file MB':>8} {'seconds':>8} {'memory MB':>10}"
    )
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "simulated.csv")
        for layout, options in LAYOUTS.items():
            for rows in (DAYS, 10 * DAYS):
                prices = 100 * (1 + simulate_market(ASSETS, rows)).cumprod()
                prices.round(6).to_csv(path, **options)
                size = path.stat().st_size / 2**20
                print(f"{layout:26} {ASSETS:6} {rows:6} {size:8.0f}", end=" ", flush=True)
                subprocess.run([sys.executable, __file__, path], check=True)
    convert()


if __name__ == "__main__":
    if len(sys.argv) > 1:
        measure(sys.argv[1])
    else:
        main()
