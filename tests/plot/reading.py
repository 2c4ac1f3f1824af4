"""Read back what was drawn."""

import numpy as np


def legend(ax):
    return [entry.get_text() for entry in ax.get_legend().get_texts()]


def line(ax, label):
    (found,) = [x for x in ax.lines if x.get_label() == label]
    return np.array(found.get_data(), dtype=float)


def outline(ax, place=0):
    return np.concatenate([path.vertices for path in ax.collections[place].get_paths()]).T
