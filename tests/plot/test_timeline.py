import numpy as np

import cencore as cc
from tests.plot.reading import legend, line


def test_each_unit_has_a_line_from_entry_to_leaving(ax):
    sample = cc.Sample([5, 2, 3, 9], [np.inf, 2, 4, 9], count=[2, 1, 1, 0], entry=[1, 0, 0, 0])
    cc.plot.timeline(sample, ax=ax)
    lives, intervals = ([segment[:, 0].tolist() for segment in x.get_segments()] for x in ax.collections)
    assert lives == [[0, 2], [0, 3], [1, 5], [1, 5]] and intervals == [[3, 4]]
    assert line(ax, "Failed (1)").tolist() == [[2], [1]]
    assert line(ax, "Withdrawn (2)").tolist() == [[5, 5], [3, 4]]


def test_a_billion_units_are_drawn_in_proportion(ax):
    cc.plot.timeline(cc.Sample([1, 2], [1, np.inf], count=[2.5e8, 7.5e8]), ax=ax)
    assert [len(x.get_xdata()) for x in ax.lines] == [30, 90]
    assert "120 of 1,000,000,000" in ax.get_ylabel()


def test_weights_need_not_be_whole(ax):
    cc.plot.timeline(cc.Sample([-1, 2], count=[0.25, 0.25]), ax=ax)
    assert legend(ax) == ["Failed (0.5)"] and ax.lines[0].get_xdata().tolist() == [-1, 2]
