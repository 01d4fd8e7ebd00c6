"""Formats the results as Markdown."""

import os
import platform
import re
from pathlib import Path

from .products import VICTORIA_METRICS, Product

# The keys are the rows' headings. An int is a count of faults, which gets no ratio.
Figures = dict[str, float]


def setting(versions: dict[Product, str]) -> str:
    model = re.search(r"^model name\s*: (.+)", Path("/proc/cpuinfo").read_text(), re.MULTILINE)
    lines = [
        f"- CPU: {model[1] if model else platform.machine()}",
        f"- Cores: {len(os.sched_getaffinity(0))}",
    ]
    return "\n".join(lines + [f"- {p.title}: {version}" for p, version in versions.items()])


def table(results: dict[Product, Figures], reference: Product = VICTORIA_METRICS) -> str:
    """A column for each server, then their ratios to `reference` if it took part."""
    base = results.get(reference, {})
    rivals = [product for product in results if base and product is not reference]
    heading = ["Lower is better"] + [product.title for product in results]
    heading += [f"{product.title} / {reference.title}" for product in rivals]
    rows = [heading, ["---"] + ["---:"] * (len(heading) - 1)]
    for name in next(iter(results.values())):
        cells = [number(figures[name]) for figures in results.values()]
        rows.append([name, *cells, *(_ratio(results[p][name], base[name]) for p in rivals)])
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def number(value: float) -> str:
    if isinstance(value, int) or abs(value) >= 100:
        return f"{value:,.0f}"
    return f"{value:.1f}" if abs(value) >= 10 else f"{value:.3f}"


def _ratio(value: float, base: float) -> str:
    return "-" if isinstance(value, int) or base <= 0 else number(value / base)
