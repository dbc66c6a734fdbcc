"""What all figures share: their look, users' text, and saving."""

import io
import textwrap
import warnings
from collections.abc import Collection, Sequence
from math import ceil
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.text import Text
from matplotlib.ticker import LogFormatter, ScalarFormatter

from ..base.disk import FIGURE_SUFFIXES, atomically, writable
from ..base.errors import ProblemError
from ..base.threads import caught_warnings
from ..model import Game

MOST_TOPICS = 3  # that get a panel each in the figure of a study


class _Tuning:
    max_ticks = 20  # names along an axis
    axis_letters = 42  # letters that fit side by side along an axis; more are slanted
    max_legend_columns = 5  # of a legend on a user's axes
    max_legend_share = 0.45  # of the height of those axes; a taller legend stands beside them


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """A notebook knows how to show a plain `Figure` only once pyplot has been used."""
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=100)
        return image.getvalue()


class Sheet:
    """The panels of a new figure, or the user's own axes, which may be fewer than `count`.

    With `in_space`, the first panel is a large one in three dimensions, beside the next three.
    """

    def __init__(
        self,
        title: str,
        size: tuple[float, float],
        count: int,
        columns: int,
        ax: Any,
        in_space: bool = False,
    ) -> None:
        self._is_new = ax is None
        self._users_texts = set()
        if self._is_new:
            self.figure = new_figure(title, *size)
            self.panels = (_around_a_view if in_space else _in_rows)(self.figure, count, columns)
            return
        self.panels = checked_axes(ax)[:count]
        self.figure = self.panels[0].figure.figure
        self._users_texts = set(self.figure.findobj(_has_text))
        # The title's last line must show, since it says if a solve did not converge.
        if not self.panels[0].get_title():
            letters = max(20, int(15 * self.panels[0].bbox.width / self.figure.dpi))
            self.panels[0].set_title(textwrap.fill(title.splitlines()[-1], letters), fontsize=9)

    def finish(self, entries: Sequence[tuple[Any, str]], target: Any) -> Figure:
        if entries and self._is_new:
            legend(self.figure, entries)
        elif entries and self.panels[0].get_legend() is None:
            _legend_within(self.panels[0], entries)
        return finish(self.figure, target, self._users_texts)


def _in_rows(figure: Figure, count: int, columns: int) -> list[Any]:
    return [figure.add_subplot(ceil(count / columns), columns, k + 1) for k in range(count)]


def _around_a_view(figure: Figure, count: int, columns: int) -> list[Any]:
    below = count - 4
    rows = figure.add_gridspec(2, 1, height_ratios=[2, 1])
    top, bottom = rows[0].subgridspec(3, columns), rows[1].subgridspec(1, below)
    view = figure.add_subplot(top[:, :-1], projection="3d", computed_zorder=False)
    places = [top[k, -1] for k in range(3)] + [bottom[k] for k in range(below)]
    return [view, *map(figure.add_subplot, places)]


def checked_axes(ax: Any) -> list[Any]:
    panels = (
        list(np.array(ax, dtype=object).flat)
        if isinstance(ax, Axes | list | tuple | np.ndarray | np.flatiter)
        else []
    )
    if not panels or not all(isinstance(each, Axes) and "top" in each.spines for each in panels):
        raise ProblemError(f"ax is a {type(ax).__name__}; give Cartesian axes, or a list of them")
    return panels


def _has_text(artist: Any) -> bool:
    return isinstance(artist, Text) and bool(artist.get_text())


def new_figure(title: str, width: float, height: float) -> Figure:
    figure = _Figure(figsize=(width, height), layout="constrained")
    lines = [textwrap.fill(line, int(12 * width), max_lines=2) for line in title.splitlines()]
    figure.suptitle("\n".join(filter(None, lines)), fontsize=10.5)
    return figure


def label(axes: Axes, x: str, y: str) -> None:
    axes.set(xlabel=x, ylabel=y)
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize=9)


def topic_label(game: Game, topic: int) -> str:
    return f", topic {topic + 1}" if game.n_topics > 1 else ""


def spread(count: int) -> list[int]:
    """Which of `count` places along an axis have room for a name."""
    return list(range(0, count, ceil(count / _Tuning.max_ticks)))


def name_ticks(axis: Any, names: Sequence[str]) -> None:
    places = spread(len(names))
    texts = [short(names[k]) for k in places]
    crowded = axis.axis_name == "x" and max(map(len, texts)) * len(texts) > _Tuning.axis_letters
    axis.set_ticks(places, texts, **({"rotation": 40, "ha": "right"} if crowded else {}))


def key(**style: Any) -> Line2D:
    """A legend's sample of a line or a marker."""
    return Line2D([], [], **{"color": "0.25", **style})


def legend(figure: Figure, entries: Sequence[tuple[Any, str]]) -> None:
    _legend(figure, entries, loc="outside right center", fontsize=9)


def _legend_within(axes: Axes, entries: Sequence[tuple[Any, str]]) -> None:
    """Put the legend at the top of a user's axes, whose range grows to make room for it."""
    style = {"fontsize": 8, "handlelength": 1.4, "columnspacing": 1, "labelspacing": 0.25}
    room = axes.get_window_extent()
    for columns in range(min(len(entries), _Tuning.max_legend_columns), 0, -1):
        box = _legend(axes, entries, loc="upper center", ncols=columns, borderpad=0, **style)
        if box.get_window_extent().width <= 0.95 * room.width:
            break
    share = (room.y1 - box.get_window_extent().y0) / room.height + 0.03
    if share > _Tuning.max_legend_share:
        _legend(axes, entries, loc="center left", bbox_to_anchor=(1, 0.5), **style)
    elif not axes.get_autoscaley_on():  # the user has set the range
        _legend(axes, entries, loc="best", **style)
    else:
        low, high = axes.get_ylim()
        axes.update_datalim([(0, low + (high - low) / (1 - share))], updatex=False)
        axes.autoscale_view(scalex=False)


def _legend(parent: Figure | Axes, entries: Sequence[tuple[Any, str]], **style: Any) -> Any:
    handles = [handle for handle, _ in entries]
    # Set afterwards, since Matplotlib hides a label that starts with an underscore.
    box = parent.legend(handles, ["."] * len(handles), frameon=False, **style)
    for text, (_, name) in zip(box.get_texts(), entries, strict=True):
        text.set_text(short(name))
        _keep_literal(text)
    return box


def short(name: str) -> str:
    return name if len(name) <= 32 else name[:31] + "…"


def finish(figure: Figure, target: Any, users_texts: Collection[Any] = ()) -> Figure:
    """Keep TeX out of all text but the user's own, and write the figure if there is a target."""
    numerals = {
        text
        for axes in figure.axes
        for axis in (axes.xaxis, axes.yaxis, getattr(axes, "zaxis", axes.yaxis))
        # These may use Matplotlib's own mathematics.
        if isinstance(axis.get_major_formatter(), ScalarFormatter | LogFormatter)
        for tick in (*axis.get_major_ticks(), *axis.get_minor_ticks())
        for text in (tick.label1, tick.label2, axis.get_offset_text())
    }
    for text in set(figure.findobj(_has_text)) - numerals - set(users_texts):
        assert isinstance(text, Text)
        _keep_literal(text)
    if target is not None:
        _save(figure, target)
    return figure


def _keep_literal(text: Text) -> None:
    text.set(parse_math=False, usetex=False)
    if fallbacks := _fonts_for(text.get_text()):
        text.set_fontfamily(list(dict.fromkeys([*text.get_fontfamily(), *fallbacks])))


def _save(figure: Figure, target: Any) -> None:
    path = writable(target, FIGURE_SUFFIXES)
    with (
        caught_warnings() as caught,  # this also keeps other threads from Matplotlib's settings
        atomically(path) as scratch,
        mpl.rc_context({"svg.fonttype": "none", "pdf.fonttype": 42}),
    ):
        figure.savefig(scratch, format=path.suffix[1:].lower(), dpi=160)
    if path.suffix.lower() != ".svg" and any("Glyph" in str(each.message) for each in caught):
        warnings.warn(
            f"no installed font has some of the letters in {path}; install one, or save as .svg",
            stacklevel=4,
        )


def _fonts_for(text: str) -> list[str]:
    """Installed fonts for the letters that the default one lacks."""

    def lacking(letters: set[str], path: str) -> set[str]:
        font = font_manager.get_font(path)
        return {letter for letter in letters if not font.get_char_index(ord(letter))}

    missing = {letter for letter in text if not letter.isascii()}
    if missing:
        missing = lacking(missing, font_manager.findfont(font_manager.FontProperties()))
    names: list[str] = []
    for entry in font_manager.fontManager.ttflist if missing else ():
        if entry.style == "normal" and "Last Resort" not in entry.name:
            try:
                left = lacking(missing, entry.fname)
            except (OSError, RuntimeError):  # a font that has gone, or is damaged
                continue
            if left != missing:
                names.append(entry.name)
                missing = left
    return names
