"""Stops that flags may get past. A flag is offered only once it has given a sound table."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import islice
from textwrap import shorten
from typing import Any, TypeVar

from .options import InputError, ReadOptions, quoted

Offer = tuple[str, dict[str, Any]]  # when it is right, and the options to change
Result = TypeVar("Result")
MOST_TRIALS = 40  # readings of the files, for one message
MOST_WAYS = 4  # that are shown for one offer, where further stops follow it


class Stop(InputError):
    """Bad or ambiguous input, with the changes of options that might read it."""

    def __init__(self, problem: str, offers: Sequence[Offer] = ()) -> None:
        super().__init__(problem)
        self.problem, self.offers = problem, [each for each in offers if each[1]]

    def __str__(self) -> str:
        ways = (f" If {when}, give {as_flags(changes)}." for when, changes in self.offers)
        return self.problem + "".join(ways)


def offer(when: str, is_apt: object = True, **changes: Any) -> Offer:
    return when, changes if is_apt else {}


def as_flags(changes: Mapping[str, Any]) -> str:
    flags = []
    for name, value in changes.items():
        flag = f"--{'no-' * (value is False)}{name.replace('_', '-')}"
        values = list(map("=".join, value.items())) if isinstance(value, dict) else value
        for each in values if isinstance(values, list | tuple) else [values]:
            gap = "=" if str(each).startswith("-") and each != "-" else " "
            flags.append(flag if isinstance(each, bool) else f"{flag}{gap}{quoted(str(each))}")
    return " ".join(flags)


def _merged(old: Mapping[str, Any], new: Mapping[str, Any]) -> dict[str, Any]:
    """As on the command line, where a repeatable flag adds to those before it."""
    maps = {name: {**old.get(name, {}), **v} for name, v in new.items() if isinstance(v, dict)}
    lists = {name: old.get(name, ()) + v for name, v in new.items() if isinstance(v, tuple)}
    return {**old, **new, **maps, **lists}


def with_remedies(
    read: Callable[[ReadOptions], Result], options: ReadOptions, summary: Callable[[Result], str]
) -> Result:
    """`read(options)`, or an InputError with each offer that worked, and what it gave.

    An offer that meets another stop takes on that one's offers, so the flags shown are all that
    are needed. `summary` raises an InputError for a result that is not sound.
    """
    tried: list[dict[str, Any]] = []
    obstacles: list[str] = []

    def ways(changes: dict[str, Any], when: str, seen: set[str]) -> Iterator[str]:
        if changes in tried or len(tried) >= MOST_TRIALS or not vars(options).keys() >= {*changes}:
            return
        tried.append(changes)
        try:
            gives = summary(read(replace(options, **_merged(vars(options), changes))))
            if gives not in seen:
                seen.add(gives)
                yield f"\n  If {when}, give {as_flags(changes)}\n      {gives}"
        except InputError as error:
            obstacles.append(getattr(error, "problem", str(error)))
            for also, more in getattr(error, "offers", ()):
                yield from ways(_merged(changes, more), f"{when}, and {also}", seen)

    try:
        return read(options)
    except Stop as stop:
        problem, offers = stop.problem, stop.offers
    worked, failed = "", ""
    for when, changes in offers:
        obstacles.clear()
        worked += (found := "".join(islice(ways(changes, when, set()), MOST_WAYS)))
        if obstacles and not found and obstacles[-1] not in problem + failed:
            failed += f"\nIf {when}, there is another fault: {obstacles[-1]}"
    if worked or failed:  # the cause is said again, as the last line is the one that is seen
        cause = shorten(problem.partition(". ")[0], 150, placeholder=" ...")
        problem += f"{worked and ' These were tried:'}{worked}{failed}\nStopped at {cause}"
    raise InputError(problem)
