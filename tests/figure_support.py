"""Finds text that lies over other text, or outside its figure."""

import io
import itertools

from matplotlib.text import Text

from linksim.report.figure_frame import freeze


def shown_texts(figure):
    """As they are drawn, which leaves out the ticks beyond an axis."""
    drawn, draw = [], Text.draw

    def noting(text, renderer):
        if text.get_visible() and text.get_text().strip():
            drawn.append((text, text.get_window_extent(renderer).padded(-0.5)))
        draw(text, renderer)

    freeze(figure)
    Text.draw = noting
    try:
        figure.savefig(io.BytesIO(), format="raw", dpi=figure.dpi)
    finally:
        Text.draw = draw
    return drawn


def collisions(figure):
    texts = shown_texts(figure)
    inside = figure.bbox.padded(0.5)
    found = [
        (text.get_text(), "the edge")
        for text, box in texts
        if not (inside.contains(*box.min) and inside.contains(*box.max))
    ]
    for (first, here), (second, there) in itertools.combinations(texts, 2):
        # The boxes of slanted neighbours overlap where their letters do not.
        if here.overlaps(there) and not first.get_rotation() % 90 == second.get_rotation() % 90 > 0:
            found.append((first.get_text(), second.get_text()))
    return found
