"""What a reader would find wrong with a figure: text that overlaps, is cut off or looks alike."""

from itertools import combinations

import numpy as np
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.path import Path
from matplotlib.text import Text
from matplotlib.transforms import Affine2D


def drawn_texts(figure):
    """Each text that reaches the page, with its outline in pixels, less a pixel all round."""
    drawn = {}

    def record(text, renderer):
        if text.get_visible() and text.get_text().strip():
            drawn[id(text)] = text

    draw, Text.draw = Text.draw, record
    try:
        figure.draw_without_rendering()
    finally:
        Text.draw = draw
    renderer = RendererAgg(1, 1, figure.dpi)
    for text in drawn.values():
        box, angle = text.get_window_extent(renderer), text.get_rotation()
        if angle % 90 == 0:
            yield text, box.padded(-1).corners()[[0, 1, 3, 2, 0]]
            continue
        text.set_rotation(0)
        level = text.get_window_extent(renderer).padded(-1).corners()
        text.set_rotation(angle)
        turn = Affine2D().rotate_deg(angle).translate(*box.corners().mean(axis=0))
        yield text, turn.transform(level - level.mean(axis=0))[[0, 1, 3, 2, 0]]


def faults(figure):
    """All that makes the figure hard to read, in words."""
    texts, found = list(drawn_texts(figure)), []
    boxes = [(text, Path(edge), edge.min(axis=0), edge.max(axis=0)) for text, edge in texts]
    for (one, path, low, high), (other, second, start, end) in combinations(boxes, 2):
        if (low < end).all() and (start < high).all() and path.intersects_path(second):
            found.append(f"{one.get_text()!r} overlaps {other.get_text()!r}")
    for text, _, low, high in boxes:
        if (low < -1).any() or (high > figure.bbox.size + 1).any():
            found.append(f"{text.get_text()!r} is cut off")
        if text.get_fontsize() < 6:
            found.append(f"{text.get_text()!r} is too small")
    shown = {text for text, _ in texts}
    panels = [ax for ax in figure.axes if ax.axison and ax.get_label() != "<colorbar>"]
    sets = [[ax.title for ax in panels if ax.get_subplotspec().is_first_row()]]
    sets += [legend.get_texts() for legend in figure.legends]
    for ax in [*figure.axes, *(inset for host in figure.axes for inset in host.child_axes)]:
        sets += [ax.get_xticklabels(), ax.get_yticklabels()]
        sets += [ax.get_legend().get_texts()] if ax.get_legend() else []
    for members in sets:
        labels = [text.get_text() for text in members if text in shown]
        if len(set(labels)) < len(labels):
            found.append(f"labels look alike: {labels}")
    if any(np.min(ax.bbox.size) < 1.2 * figure.dpi for ax in panels):
        found.append("the text leaves no room for the data")
    if figure.get_figwidth() > 20:
        found.append(f"the figure is {figure.get_figwidth():.0f} inches wide")
    return found
