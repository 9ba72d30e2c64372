"""`freshcache plan`."""

import json
import math
from collections.abc import Iterator
from itertools import groupby
from typing import Any

import click

from ..errors import InputError
from .common import DURATION, SIZE, console, costs_option, parsed_by, table
from .plans import MODELS, Answer, Question

_SHOWN = 25
_HEAVIEST = 256
"""HAProxy's highest weight."""


def _loads(text: str) -> list[float]:
    try:
        loads = [float(part) for part in text.split(",")]
    except ValueError:
        loads = []
    if not (any(loads) and all(0 <= load < math.inf for load in loads)):
        raise InputError(f"{text!r} is not a list of weights such as 4,2,1")
    return loads


@click.command()
@click.argument("model", type=click.Choice(list(MODELS), case_sensitive=False), metavar="MODEL")
@click.argument("file")
@costs_option("balanced")
@click.option("--capacity", type=SIZE, help="Each cache's size, such as 64MB.")
@click.option("--max-items", type=click.IntRange(0), help="Each cache's size in items.")
@click.option("--caches", type=click.IntRange(1), help="The number of caches.")
@click.option(
    "--loads",
    type=parsed_by(_loads, "weights"),
    help="For load-split: the caches' loads, such as 4,2,1.",
)
@click.option(
    "--weights",
    type=click.Choice(["nginx", "haproxy"], case_sensitive=False),
    help="Print the loads as this balancer's config.",
)
@click.option("--slot", type=DURATION, help="For schedule: the length of a time slot.")
@click.option(
    "--keys",
    type=click.IntRange(1),
    help="For schedule: how many of the most requested keys to plan.  [default: 500]",
)
@click.option("--json", "as_json", is_flag=True, help="Print JSON, with the whole placement.")
def plan(model: str, as_json: bool, **options: Any) -> None:
    """Solve a paper's MODEL: delta, palap, multicast, equal-split, load-split or schedule.

    FILE holds rates per second (key,request_rate,update_rate[,size]); for schedule, a trace.
    """
    planner, accepted = MODELS[model]
    options["costs"] = options["costs"].per_round_trip()
    for name in ("caches", "loads", "weights", "slot", "keys"):
        if (
            options[name] is not None
            and name not in accepted
            and (name, options[name]) != ("caches", 1)
        ):
            raise InputError(f"--{name} does not apply to {model}")
    balancer = options.pop("weights")
    question = Question(**options)
    answer: Answer = {"model": model} | planner(question)
    if question.capacity is not None and not answer["placement"] and question.capacity < 10_000:
        question.warnings.append(f"--capacity is {question.capacity} bytes; is a unit missing?")
    for warning in question.warnings:
        click.echo(f"Warning: {warning}", err=True)
    if as_json:
        if question.warnings:
            answer["warnings"] = question.warnings
        if balancer:
            answer["weights"] = "\n".join(_balancer(balancer, answer["loads"]))
        # JSON has no infinity, which is what a changing key costs on every cache.
        click.echo(
            json.dumps(
                {name: None if value == math.inf else value for name, value in answer.items()}
            )
        )
    elif balancer:
        click.echo("\n".join(_balancer(balancer, answer["loads"])))
    else:
        _show(answer)


def _balancer(kind: str, loads: list[float]) -> Iterator[str]:
    weights = [round(_HEAVIEST * load / max(loads)) for load in loads]
    yield (
        "upstream freshcache {" if kind == "nginx" else "backend freshcache\n    balance roundrobin"
    )
    for number, (weight, load) in enumerate(zip(weights, loads, strict=True)):
        if kind == "nginx":
            yield f"    server cache{number}:8080 {f'weight={weight}' if weight else 'down'};  # {load:.2%}"
        else:
            yield f"    server cache{number} cache{number}:8080 weight {weight}  # {load:.2%}"
    if kind == "nginx":
        yield "}"


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.6g}"
    if isinstance(value, list) and all(isinstance(each, int) for each in value):
        runs = [
            [n for _, n in run]
            for _, run in groupby(enumerate(value), lambda pair: pair[1] - pair[0])
        ]
        return ",".join(f"{run[0]}-{run[-1]}" if run[1:] else str(run[0]) for run in runs)
    if isinstance(value, list):
        return " ".join(f"{each:.2%}" for each in value[:12]) + " ..." * (len(value) > 12)
    return str(value)


def _show(answer: Answer) -> None:
    placement, notes, name = (
        answer.pop("placement"),
        answer.pop("notes", []),
        answer.pop("baseline_name"),
    )
    rows = [
        (label.replace("_", " "), _cell(value) + f"  ({name})" * (label == "baseline"))
        for label, value in answer.items()
    ]
    output = console()
    output.print(table(rows[0], [*rows[1:], ("cached keys", f"{len(placement):,}")], numeric=False))
    output.print("Costs and rates are per second.\n")
    if placement:
        output.print(
            table(
                list(placement[0]), ([_cell(v) for v in row.values()] for row in placement[:_SHOWN])
            )
        )
    if len(placement) > _SHOWN:
        output.print(f"... and {len(placement) - _SHOWN:,} more; --json lists all.")
    for note in notes:
        output.print(f"Note: {note}.")
