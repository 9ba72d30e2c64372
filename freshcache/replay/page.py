"""One self-contained HTML page: the verdict, the table, and origin load against staleness."""

import math
from collections.abc import Callable, Iterator, Sequence
from html import escape
from typing import TYPE_CHECKING

from .compare import Comparison
from .virtual import Score

if TYPE_CHECKING:
    from .report import Report

_WIDTH, _HEIGHT, _LEFT, _BOTTOM, _MARGIN = 720, 420, 64, 48, 16
_COLOURS = ("#2a78d6", "#e0662b", "#1a9c6b", "#b052c7", "#c99700", "#d6456f", "#1f9fb5", "#8a6d4b")
_STYLE = """
:root { color-scheme: light dark; font: 15px/1.5 system-ui, sans-serif }
body { max-width: 56rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
svg { width: 100%; font-size: 13px; fill: currentColor }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums }
td, th { padding: .3rem .6rem; text-align: right; border-bottom: 1px solid #8884; white-space: nowrap }
td:first-child, th:first-child { text-align: left; white-space: normal }
.verdict { font-size: 1.3rem; font-weight: 600 }
pre { background: #8882; padding: .7rem; white-space: pre-wrap }
dl { display: grid; grid-template-columns: auto 1fr; gap: .2rem 1rem; overflow-wrap: break-word }
dd { margin: 0; min-width: 0 }
dt { font-weight: 600 }
.legend span { margin-right: 1.2rem; display: inline-block }
"""
Point = tuple[float, float]


def _ticks(highest: float) -> list[float]:
    rough = max(highest, 1e-4) / 5
    unit = 10 ** math.floor(math.log10(rough))
    step = next(unit * size for size in (1, 2, 5, 10) if unit * size >= rough)
    return [step * n for n in range(math.ceil(max(highest, 1e-4) / step) + 1)]


def _plot(
    comparison: Comparison,
    label: str,
    measure: Callable[[Score], int],
    form: Callable[[float], str],
) -> Iterator[str]:
    def point(score: Score) -> Point:
        return measure(score) / (score.requests or 1), score.origin_requests / (score.requests or 1)

    dots = [
        (result.policy, point(result.score)) for result in comparison.results + comparison.best_ttls
    ]
    curves = [[point(pair[swr]) for pair in comparison.ttl_curve.values()] for swr in (0, -1)]
    xs = _ticks(1.2 * max(x for _, (x, _) in dots))
    ys = _ticks(max([y for _, (_, y) in dots] + [y for x, y in curves[0] if x <= xs[-1]]))
    floor, right = _HEIGHT - _BOTTOM, _WIDTH - 2 * _MARGIN

    def at(x: float, y: float) -> Point:
        return round(_LEFT + x / xs[-1] * (right - _LEFT), 1), round(
            floor - y / ys[-1] * (floor - _MARGIN), 1
        )

    yield f'<svg viewBox="0 0 {_WIDTH} {_HEIGHT}" role="img" aria-label="Origin load against {label}">'
    yield f'<clipPath id="area"><rect x="{_LEFT}" width="{right - _LEFT}" height="{floor}"/></clipPath>'
    for tick in xs:
        x = at(tick, 0)[0]
        yield f'<path d="M{x} {_MARGIN}V{floor}" stroke="#8883"/>'
        yield f'<text x="{x}" y="{floor + 18}" text-anchor="middle">{form(tick)}</text>'
    for tick in ys:
        y = at(0, tick)[1]
        yield f'<path d="M{_LEFT} {y}H{right}" stroke="#8883"/>'
        yield f'<text x="{_LEFT - 6}" y="{y + 4}" text-anchor="end">{_percent(tick)}</text>'
    yield f'<text x="{_WIDTH / 2}" y="{_HEIGHT - 6}" text-anchor="middle">{label}</text>'
    yield f'<text transform="translate(14 {floor / 2}) rotate(-90)" text-anchor="middle">origin load</text>'
    for curve, dashes in zip(curves, ("none", "5 4"), strict=True):
        points = " ".join("{},{}".format(*at(*each)) for each in curve)
        yield f'<polyline points="{points}" fill="none" stroke="#888" stroke-dasharray="{dashes}" '
        yield 'clip-path="url(#area)"/>'
    for number, (name, place) in enumerate(dots):
        x, y = at(*place)
        yield f'<circle cx="{x}" cy="{y}" r="6" fill="{_COLOURS[number % len(_COLOURS)]}">'
        yield f"<title>{escape(name)}</title></circle>"
        yield f'<text x="{x + 9}" y="{y - 5}">{number + 1}</text>'
    yield '</svg><p class="legend">'
    for number, (name, _) in enumerate(dots):
        yield f'<span><b style="color:{_COLOURS[number % len(_COLOURS)]}">●</b> {number + 1}: {escape(name)}</span>'
    yield "<span>— every fixed TTL</span><span>- - with endless stale-while-revalidate</span></p>"


def _percent(share: float) -> str:
    return f"{share * 100:.4g}%"


def _row(tag: str, cells: Sequence[str]) -> str:
    return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"


def _table(headers: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    lines = [_row("th", headers), *(_row("td", row) for row in rows)]
    return '<div style="overflow-x:auto"><table>' + "\n".join(lines) + "</table></div>"


def _verdict(report: "Report") -> Iterator[str]:
    if report.verdict:
        yield f'<p class="verdict">{escape(report.verdict.text, quote=False)}</p>'
        if report.gains:
            yield _table(report.GAIN_HEADERS, report.gains)
        yield f"<p>{escape(report.config_heading)}</p>"
        if report.config:
            yield f"<pre>{escape(report.config, quote=False)}</pre>"


def render(report: "Report") -> str:
    comparison = report.comparison
    parts = [
        '<!doctype html><html lang="en"><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>freshcache replay</title><style>{_STYLE}</style>",
        f"<h1>Replay of {escape(report.name)}</h1>",
        *_verdict(report),
        "<h2>What was replayed</h2><dl>",
        *(f"<dt>{label}</dt><dd>{escape(text)}</dd>" for label, text in report.summary),
        "</dl>",
        *(f"<p>Note: {escape(note)}.</p>" for note in report.notes),
        "<h2>Results</h2><p>Figures are per request.</p>",
        _table(comparison.headers, report.rows),
    ]
    if comparison.ttl_curve:
        parts += [
            "<p>Lower left is better.</p>",
            *_plot(comparison, "outdated responses", lambda score: score.outdated, _percent),
            *_plot(
                comparison,
                "versions behind per request",
                lambda score: score.versions_behind,
                "{:.4g}".format,
            ),
        ]
    return "\n".join(parts) + "\n</html>\n"
