import io
import re
import sys
import types

import pytest

import cencore as cc
from cencore.study import progress

STUDY = cc.Study(cc.Exponential(1), [cc.Complete(5), cc.Complete(6)])


class Terminal(io.StringIO):
    def isatty(self):
        return True


def shown(monkeypatch, stream, **options):
    monkeypatch.setattr(sys, "stderr", stream)
    STUDY.run(1000, rng=1, **options)
    return stream.getvalue()


def test_a_pipe_hears_nothing_unless_it_asks(monkeypatch, capsys):
    assert shown(monkeypatch, io.StringIO()) == capsys.readouterr().out == ""
    assert "100%" in shown(monkeypatch, io.StringIO(), progress=True)


def test_a_terminal_gets_tqdm_unless_it_declines(monkeypatch):
    pytest.importorskip("tqdm")
    assert re.search(r"100%.*2.00k/2.00k \[\d\d:\d\d<00:00", shown(monkeypatch, Terminal()))
    assert shown(monkeypatch, Terminal(), progress=False) == ""


def test_a_notebook_without_tqdm_gets_the_plain_bar(monkeypatch):
    shell = types.SimpleNamespace(kernel=object())
    monkeypatch.setitem(sys.modules, "IPython", types.SimpleNamespace(get_ipython=lambda: shell))
    monkeypatch.setitem(sys.modules, "tqdm.auto", None)
    assert re.search(r"\r100% \|#+\| \d:\d\d spent, 0:00 left *\n$", shown(monkeypatch, io.StringIO()))


def test_the_time_left_counts_only_the_work_of_this_run(monkeypatch, capsys):
    clock = types.SimpleNamespace(monotonic=lambda: 0)
    monkeypatch.setattr(progress, "time", clock)
    bar = progress.PlainBar(1000, done=500)
    clock.monotonic = lambda: 1000
    bar.update(100)
    assert "16:40 spent, 1:06:40 left" in capsys.readouterr().err
