"""Filling a report's template. Whatever goes in is escaped, so users' text stays text."""

from collections.abc import Callable
from functools import partial
from importlib.metadata import version
from typing import Any

import jinja2
import pandas as pd

from spatial_sir.workflow.units import figure, percent, several

_FORMATS: dict[str, Callable[..., str]] = {
    "figure": figure,
    "percent": "{:.0%}".format,
    "share": percent,
    "several": several,
}


def page(template: str, **values: Any) -> str:
    """A template of this package, with the values, `version`, and the filters in _FORMATS."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {name: partial(_or_blank, show) for name, show in _FORMATS.items()}
    return environment.get_template(template).render(version=version("spatial-sir"), **values)


def _or_blank(show: Callable[..., str], value: float, *options: Any) -> str:
    return "" if pd.isna(value) else show(value, *options)
