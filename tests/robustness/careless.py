"""What a careless user passes, and the judge of what comes back.

``CENCORE_TEST_ROUNDS=20`` makes every property test twenty times as long, with the same cases first.
"""

import contextlib
import datetime
import decimal
import fractions
import linecache
import os
import reprlib
import signal
import traceback
import warnings
import zlib
from pathlib import Path

import numpy as np
import pandas as pd

import cencore as cc

ROUNDS = int(os.environ.get("CENCORE_TEST_ROUNDS", 1))
PATIENCE = 60 if os.environ.get("CENCORE_CHECKED") == "1" else 20  # CPU seconds, after which a call has hung
CLEAR_ERRORS = (ValueError, TypeError, LookupError)
PACKAGE = Path(cc.__file__).parent

LARGEST = np.finfo(float).max
EDGES = [0.0, -0.0, 5e-324, 1e-310, 2.3e-308, 1e-160, 1e-17, 1 - 2**-53, 1.0, 1 + 2**-52, 2.0**53, 1e160, LARGEST]
FLOATS = [np.nan, np.inf, -np.inf, -1.0, -1e300, 0.5, *EDGES]
ODDITIES = [
    *FLOATS,
    *[0, 1, 2, -1, True, 2**63 - 1, 2**63, -(2**64), 10**400, np.int8(3), np.uint64(2**64 - 1), np.True_],
    *[np.float16(2), np.float32(0.3), np.longdouble("1e400"), 1j, fractions.Fraction(1, 3), decimal.Decimal("0.5")],
    *[None, "", "1.5", "shape", b"1", object(), ..., {1.0, 2.0}, range(1, 4), pd.NA],
    *[datetime.date(2020, 1, 1), np.datetime64("2020-01-01"), np.timedelta64(3, "D")],
    *[[], (), {}, [[]], [None], ["a", "b"], [1, [2, 3]], [1.0, np.nan], [10**400], {"a": 1}, {1: 2}],
    *[np.array(0.5), np.array([2]), np.empty((0, 3)), np.ones((2, 2)), np.ones((2, 1, 3)), np.array([1j, 2])],
    *[np.ma.masked, np.ma.array([1.0, 2.0], mask=[0, 1]), np.zeros(2, "f8,i4"), np.array([1, "a"], object)],
    *[pd.Series([1.0, None]), pd.DataFrame({"a": [1.0, 2.0]}), pd.Series([1, None], dtype="Int64")],
    *[cc.Weibull, cc.Family, cc.Weibull(2, 1), cc.Weibull([1, 2], 1), cc.Complete(3), cc.Sample([1.0, 2.0])],
    *[lambda x: None, lambda x: "text", lambda x: np.nan, lambda x: []],
]
DTYPES = [">f8", "f4", "f2", "g", "i1", "u8", "?", "c16", "O", "U8", "m8[s]"]


def generator(*key):
    return np.random.default_rng(zlib.crc32(repr(key).encode()))


def pick(rng, choices):
    return choices[rng.integers(len(choices))]


def magnitudes(rng, size):
    """Positive doubles: ordinary, in an absurd unit, nearly tied, tied, or from all over the range."""
    ordinary, unit = rng.weibull(1.5, size) + 1e-3, pick(rng, [1, 1, 1e-320, 1e-300, 1e-150, 1e-9, 1e9, 1e150, 1e307])
    kinds = [
        lambda: np.minimum(ordinary, 9) * unit,
        lambda: (1 + rng.integers(0, 4, size) * pick(rng, [2**-52, 1e-9, 1])) * unit,
        lambda: 10 ** rng.uniform(-323, 308, size),
        lambda: 10 ** rng.uniform(-8, 8, size),
        lambda: np.where(rng.random(size) < 0.3, rng.choice(EDGES[2:], size), ordinary),
    ]
    return pick(rng, kinds)()


def spoiled(rng, value):
    """A near miss: the right thing with one bad part, or in another type, shape or memory layout."""
    if isinstance(value, dict) and value:
        key = pick(rng, list(value))
        return value | {key: spoiled(rng, value[key])}
    if not isinstance(value, list) or rng.random() < 0.2:
        return pick(rng, FLOATS if rng.random() < 0.4 else ODDITIES)
    if rng.random() < 0.5 or not all(isinstance(item, int | float) for item in value):
        index = rng.integers(len(value))
        return [*value[:index], spoiled(rng, value[index]), *value[index + 1 :]]
    array = np.array(value, float)
    unaligned = np.frombuffer(b"\0" + array.tobytes(), offset=1)
    layouts = [array[::-1], array[1:], array[:, None], array[None], array.repeat(2)[::2], unaligned, iter(value)]
    with np.errstate(all="ignore"):
        layouts += [np.broadcast_to(array[0], array.shape), array * 1e307, array * 1e-320, -array]
        return pick(rng, [*layouts, *(np.array(value).astype(dtype) for dtype in DTYPES)])


class Hung(BaseException):
    pass


@contextlib.contextmanager
def deadline():
    def ring(*_):
        raise Hung(f"no answer after {PATIENCE} s of processor time")

    if not hasattr(signal, "SIGVTALRM"):
        yield
        return
    previous = signal.signal(signal.SIGVTALRM, ring)
    signal.setitimer(signal.ITIMER_VIRTUAL, PATIENCE)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, previous)


def is_clear(error):
    """Whether cencore raised this on purpose, or the caller's own function did, rather than something deep inside."""
    last = traceback.extract_tb(error.__traceback__)[-1]
    path = PACKAGE.parent / last.filename  # a kernel's is relative
    if isinstance(error, OSError):  # these name the path and the cause
        return error.filename is not None
    if Path(last.filename).parent == Path(__file__).parent:
        return not isinstance(error, Warning | Hung)
    if not isinstance(error, CLEAR_ERRORS) or PACKAGE not in path.parents:
        return False
    return not path.exists() or linecache.getline(str(path), last.lineno).lstrip().startswith("raise")


def place_of(error):
    frames = traceback.extract_tb(error.__traceback__)
    ours = [frame for frame in frames if PACKAGE in Path(frame.filename).parents] or frames
    return f"{ours[-1].filename.removeprefix(str(PACKAGE))}:{ours[-1].lineno}"


class Trial:
    """Makes calls, and fails at the end with one example for each place where a call went wrong."""

    def __init__(self):
        self.faults, self.results, self.context = {}, 0, ""

    def __enter__(self):
        return self

    def __exit__(self, kind, *_):
        if kind is None:
            assert not self.faults, "\n".join(f"FAULT {place} {story}" for place, story in self.faults.items())
            assert self.results, "every call was refused, so nothing was tested"

    def call(self, function, /, *arguments, **named):
        """The result, which must also print, or None after an error."""
        try:
            with warnings.catch_warnings(), deadline():
                warnings.simplefilter("error")
                warnings.filterwarnings("ignore", category=UserWarning)  # cencore's own, FitWarning among them
                result = function(*arguments, **named)
                repr(result), str(result)
        except (Exception, Hung) as error:
            if not is_clear(error):
                shown = [*map(SHORT.repr, arguments), *(f"{key}={SHORT.repr(value)}" for key, value in named.items())]
                call = f"{getattr(function, '__qualname__', function)}({', '.join(shown)})"
                self.require(False, f"{type(error).__name__}: {error!s:.150} <- {call}", place_of(error))
            return None
        self.results += 1
        return result

    def require(self, holds, story, place=None):
        if not holds:
            self.faults.setdefault(place or story, " ".join(f"{story} {self.context}".split()))


SHORT = reprlib.Repr()
SHORT.maxother = 70
