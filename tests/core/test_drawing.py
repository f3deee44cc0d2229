import itertools
import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest

from ordmodels.core.output.tree_drawing import Box, draw_side_by_side, draw_tree


def overlaps(figure, extra=()):
    """Pairs of drawn labels (with their frames) that overlap, and labels outside the figure."""
    figure.canvas.draw()
    texts = [text for ax in figure.axes for text in ax.texts]
    assert texts
    areas = [(t.get_text(), t.get_bbox_patch().get_window_extent()) for t in texts]
    areas += [("inset", ax.get_window_extent()) for ax in extra]
    bad = [(a, b) for (a, p), (b, q) in itertools.combinations(areas, 2) if p.overlaps(q)]
    inside = figure.bbox.contains
    bad += [name for name, area in areas if not (inside(*area.min) and inside(*area.max))]
    plt.close(figure)
    return bad


def random_tree(seed, n_leaves=15):
    rng = np.random.default_rng(seed)

    def words():
        return "\n".join("Wi$_"[: rng.integers(1, 5)] * rng.integers(1, 5) for _ in range(2))

    root = Box(words())
    leaves = [root]
    while len(leaves) < n_leaves:
        box = leaves.pop(rng.integers(len(leaves)))
        box.children = [Box(words(), edge=words(), key=object()) for _ in range(rng.integers(1, 5))]
        leaves += box.children
    return root, leaves


@pytest.mark.parametrize("seed", range(3))
def test_labels_never_overlap(seed):
    assert not overlaps(draw_tree(random_tree(seed)[0]).figure)


def test_text_shrinks_with_small_axes():
    _, ax = plt.subplots(figsize=(6, 4))
    assert not overlaps(draw_tree(random_tree(3)[0], ax).figure)
    assert ax.texts[0].get_fontsize() < 9


def test_each_leaf_gets_a_free_inset():
    root, leaves = random_tree(4)
    drawing = draw_tree(root, inset=(0.8, 0.6), inset_margin=(0.3, 0.3))
    assert set(drawing.insets) == {leaf.key for leaf in leaves}
    assert not overlaps(drawing.figure, drawing.insets.values())


def test_side_by_side_with_a_lone_root():
    figure = draw_side_by_side({"$a": random_tree(5)[0], "b": Box("root")})
    assert [ax.get_title() for ax in figure.axes] == ["$a", "b"]
    assert not overlaps(pickle.loads(pickle.dumps(figure)))
    plt.close(figure)
