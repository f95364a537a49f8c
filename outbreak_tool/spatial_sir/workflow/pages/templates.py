"""Filling a report's template. Whatever goes in is escaped, so users' text stays text."""

import re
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
_RIGHT_TO_LEFT_NAME = re.compile(r"[\u0590-\u08ff\ufb1d-\ufefc](?=(, | \()\d)")  # before a number


def page(template: str, **values: Any) -> str:
    """A template of this package, with the values, `version`, and the filters in _FORMATS."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."),
        autoescape=True,
        finalize=_in_order,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {name: partial(_or_blank, show) for name, show in _FORMATS.items()}
    return environment.get_template(template).render(version=version("spatial-sir"), **values)


def _in_order(value: Any) -> Any:
    """Mark where a name in Arabic or Hebrew ends, or the date after it would be shown backwards."""
    if type(value) is not str or value.isascii():
        return value
    return _RIGHT_TO_LEFT_NAME.sub("\\g<0>\N{LEFT-TO-RIGHT MARK}", value)


def _or_blank(show: Callable[..., str], value: float, *options: Any) -> str:
    return "" if pd.isna(value) else show(value, *options)
