"""Small SVG plots for the manual."""
import html
import pathlib
from collections.abc import Mapping, Sequence

COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#888888", "#7b3294"]


def label(x: float, y: float, text: str, anchor: str = "start", colour: str = "#222") -> str:
    return f'<text x="{x:.0f}" y="{y:.0f}" text-anchor="{anchor}" fill="{colour}">{html.escape(text)}</text>'


def rule(x1: float, y1: float, x2: float, y2: float, colour: str = "#ddd") -> str:
    return f'<path d="M{x1:.0f} {y1:.0f}L{x2:.0f} {y2:.0f}" stroke="{colour}"/>'


def save(path: pathlib.Path, height: float, parts: Sequence[str]) -> None:
    path.write_text("\n".join([
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 820 {height:.0f}" font-family="sans-serif" font-size="13">',
        '<rect width="100%" height="100%" fill="#fff"/>', *parts, "</svg>\n"]))


def ratio_bars(path: pathlib.Path, title: str, rows: Mapping[str, Mapping[str, float]]) -> None:
    """A group of bars for each row, and a line at 1."""
    left, unit = 250, 500 / max(1.0, *(value for row in rows.values() for value in row.values()))
    bottom = 60 + 36 * len(rows)
    parts = [label(10, 20, title), rule(left + unit, 50, left + unit, bottom, "#222"), label(left + unit, bottom + 16, "1", "middle")]
    parts += [label(left + 150 * i, 42, "■ " + name, colour=COLOURS[i]) for i, name in enumerate(next(iter(rows.values())))]
    for index, (name, row) in enumerate(rows.items()):
        parts.append(label(left - 8, 76 + 36 * index, name, "end"))
        for i, value in enumerate(row.values()):
            y = 58 + 36 * index + 14 * i
            parts.append(f'<rect x="{left}" y="{y}" width="{value * unit:.0f}" height="12" fill="{COLOURS[i]}"/>')
            parts.append(label(left + value * unit - 4, y + 11, f"{value:.2f}", "end", "#fff"))
    save(path, bottom + 26, parts)


def time_panels(path: pathlib.Path, panels: Mapping[str, Mapping[str, Sequence[float]]], marks: Mapping[str, float]) -> None:
    """Lines over time, a panel for each figure. `marks` are at fractions of the time."""
    left, width, height = 50, 560, 150
    parts: list[str] = []
    legend: list[str] = []
    for index, (title, lines) in enumerate(panels.items()):
        top = 34 + index * (height + 50)
        if legend != (legend := list(lines)):
            parts += [label(630, top + 16 + 20 * i, "■ " + name, colour=COLOURS[i]) for i, name in enumerate(legend)]
        low, high = (pick(pick(line) for line in lines.values()) for pick in (min, max))
        parts.append(label(left, top - 12, title))
        for step in range(4):
            y = top + height * (1 - step / 3)
            parts += [rule(left, y, left + width, y), label(left - 6, y + 4, f"{low + (high - low) * step / 3:.3g}", "end")]
        for name, at in marks.items():
            parts += [rule(left + width * at, top, left + width * at, top + height, "#888"),
                      label(left + width * at, top + height + 15, name, "middle")]
        for colour, line in zip(COLOURS, lines.values()):
            points = " ".join(f"{left + width * (i + 0.5) / len(line):.0f},{top + height * (high - value) / (high - low):.0f}"
                              for i, value in enumerate(line))
            parts.append(f'<polyline points="{points}" fill="none" stroke="{colour}" stroke-width="1.6"/>')
    save(path, len(panels) * (height + 50) + 14, parts)
