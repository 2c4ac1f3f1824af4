import io
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import matplotlib
import pytest

import cencore as cc
from cencore.plot._axes import text

FIT = cc.fit(cc.Weibull, cc.datasets.myeloma())
LABELS = ["$5 to $9", r"$\frac{$", "_first", "a_b & 5% <b>"]


def written(ax):
    buffer = io.StringIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(buffer, format="svg")
    texts = ElementTree.fromstring(buffer.getvalue()).iterfind(".//{*}text")
    return {"".join(node.itertext()).strip("\u200b") for node in texts}


@pytest.mark.parametrize("draw", [cc.plot.survival, cc.plot.hazard, cc.plot.pp, cc.plot.probability])
def test_labels_stay_text(draw, ax):
    for label in LABELS:
        draw(FIT, label=label, ax=ax)
    assert set(LABELS) <= written(ax)


def test_labels_of_families_and_studies_stay_text(ax):
    cc.plot.compare(dict.fromkeys(LABELS, cc.Weibull), FIT.data, ax=ax)
    assert {f"{label}, AIC 464.7" for label in LABELS} <= written(ax)
    ax.clear()
    schemes, targets = [cc.Complete(5), cc.Complete(9)], {"$S$": lambda d: d.sf(1)}
    study = cc.Study([cc.Exponential(1)], schemes, dict.fromkeys(LABELS, "newton"), targets=targets)
    cc.plot.study(study, study.run(50, rng=1), target="$S$", ax=ax)
    assert {*LABELS, "Mean squared error of $S$"} <= written(ax)


def test_labels_are_escaped_for_latex():
    with matplotlib.rc_context({"text.usetex": True}):
        assert text(r"a_b & 5% $\x") == r"a\_b \& 5\% \$\textbackslash{}x"


def test_matplotlib_is_needed_only_to_draw():
    code = (
        "import sys, cencore as cc; assert 'matplotlib' not in sys.modules; sys.modules['matplotlib'] = None;"
        "cc.plot.timeline([1, 2])"
    )
    done = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, cwd=Path(cc.__file__).parents[1]
    )
    assert done.stderr.splitlines()[-1].startswith("ImportError: cencore.plot needs matplotlib; install it with")


BATCH = cc.Complete(5).simulate(FIT.distribution, 3, rng=1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: cc.plot.survival(FIT.data), "what cc.fit returns"),
        (lambda: cc.plot.survival(cc.fit(cc.Weibull, BATCH)), r"fit\[i\]"),
        (lambda: cc.plot.survival(FIT, level=95), "level must be"),
        (lambda: cc.plot.survival(FIT, method="hpd"), "method must be"),
        (lambda: cc.plot.survival(FIT, ax=[]), "ax must be"),
        (lambda: cc.plot.timeline(BATCH), r"sample\[i\]"),
        (lambda: cc.plot.compare([], FIT.data), "families is empty"),
        (lambda: cc.plot.profile(FIT, "rate"), "free parameters are shape, scale"),
        (lambda: cc.plot.profile(FIT, limits=(0, 2)), "limits must be"),
        (lambda: cc.plot.contours(cc.fit(cc.Exponential, FIT.data)), "use profile"),
        (lambda: cc.plot.contours(FIT, levels=[]), "levels is empty"),
        (lambda: cc.plot.trace(FIT), "makes no draws"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


@pytest.mark.parametrize("name", ["survival", "hazard", "pp", "probability", "contours", "trace", "density"])
def test_a_regression_is_not_one_distribution(name):
    with pytest.raises(ValueError, match="fit has covariates.*distribution_at"):
        getattr(cc.plot, name)(cc.regress(cc.Normal, [1.0, 2, 4], {"x": [0, 1, 1]}))
