"""The base class of all families: parameters, and the functions of a distribution."""

import inspect
import math
import weakref
from typing import Any, ClassVar, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from cencore._kernels.program import PARAMETER_LIMIT
from cencore._types import FloatOrArray, Floats
from cencore.families._compiled import Compiled
from cencore.families._definition import trace_family
from cencore.families.domains import DOMAINS, Domain

F = TypeVar("F", bound="Family")

_COMPILED: "weakref.WeakKeyDictionary[type, Compiled]" = weakref.WeakKeyDictionary()
# Each function's value before and after the support.
_OUTSIDE = {
    "cumhazard": (0.0, math.inf),
    "log_cumhazard": (-math.inf, math.inf),
    "log_cdf": (-math.inf, 0.0),
    "log_pdf": (-math.inf, -math.inf),
    "log_hazard": (-math.inf, math.nan),
}


class Family:
    """A family of lifetime distributions; an instance is one distribution."""

    support: ClassVar[Any] = (0.0, math.inf)
    _domains: ClassVar[dict[str, type[Domain]]] = {}
    _names: ClassVar[tuple[str, ...]] = ()

    def __init_subclass__(cls) -> None:
        cls._domains = dict(cls._domains)
        for name, annotation in inspect.get_annotations(cls).items():
            domain = DOMAINS.get(annotation.rpartition(".")[2]) if isinstance(annotation, str) else annotation
            if domain in DOMAINS.values():
                cls._domains[name] = domain
        cls._names = tuple(cls._domains)
        if len(cls._names) > PARAMETER_LIMIT:
            raise TypeError(f"{cls.__name__} has {len(cls._names)} parameters; at most {PARAMETER_LIMIT} are allowed")

    def __init__(self, *args: ArrayLike, **kwargs: ArrayLike) -> None:
        values = dict(zip(self._names, args, strict=False)) | kwargs
        vars(self).update({name: np.array(values[name], dtype=float)[()] for name in self._names})

    @classmethod
    def _compiled(cls) -> Compiled:
        compiled = _COMPILED.get(cls)
        if compiled is None:
            links = {name: domain._link for name, domain in cls._domains.items()}
            compiled = _COMPILED[cls] = Compiled(trace_family(cls, links))
        return compiled

    @classmethod
    def _unchecked(cls: type[F], values: Any) -> F:
        """A distribution from one value or array for each parameter, in order. NaN gives NaN in every function."""
        distribution = object.__new__(cls)
        vars(distribution).update(zip(cls._names, values, strict=True))
        return distribution

    @property
    def _values(self) -> list[Any]:
        return [vars(self)[name] for name in self._names]

    @property
    def _shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(*map(np.shape, self._values))

    def _take(self: F, index: Any) -> F:
        shape = self._shape
        return self._unchecked([np.broadcast_to(x, shape)[index] for x in self._values]) if shape else self

    def _matrix(self) -> Floats:
        """The parameters, one row for each element of their shape."""
        return np.stack(np.broadcast_arrays(*self._values), axis=-1, dtype=float).reshape(-1, len(self._names))

    def _rows(self, function: str, times: Floats) -> Floats:
        """A function at ``(rows, k)`` times, with parameters that are scalar or one for each row."""
        compiled, params = self._compiled(), self._matrix()
        out = compiled.run(function, params, times)
        lower, upper = compiled.ends(params)
        before, after = _OUTSIDE[function]
        closed = function in ("log_pdf", "log_hazard")
        out[(times < lower if closed else times <= lower) | (times == -math.inf)] = before
        out[(times > upper if closed else times >= upper) | (times == math.inf)] = after
        return out

    def _cumhazard_rows(self, t: Floats) -> Floats:
        return self._rows("cumhazard", t)

    def _invert(self, levels: Floats, out: Floats | None = None) -> Floats:
        """The times at ``(rows, k)`` cumulative hazards, by the convention of ``_rows``. ``out`` may be ``levels``."""
        compiled, params = self._compiled(), self._matrix()
        out = np.empty(levels.shape) if out is None else out
        if levels.size == 0 or (levels.min() > 0 and levels.max() < math.inf):
            compiled.invert(params, levels, out)
            return out
        lower, upper = compiled.ends(params)
        ends = np.where(levels == 0, lower, np.where(levels == math.inf, upper, math.nan))
        inside = (levels > 0) & (levels < math.inf)
        compiled.invert(params, np.where(inside, levels, 1.0), out)
        np.copyto(out, ends, where=~inside)
        return out

    def _broadcast(self, function: str, x: ArrayLike) -> FloatOrArray:
        x = np.asarray(x, dtype=float)
        shape = np.broadcast_shapes(x.shape, self._shape)
        flat = self._unchecked([np.broadcast_to(v, shape).ravel() for v in self._values]) if self._shape else self
        rows = np.broadcast_to(x, shape).reshape((-1, 1) if self._shape else (1, -1))
        return (flat._invert(rows) if function == "inverse" else flat._rows(function, rows)).reshape(shape)[()]

    def cumhazard(self, t: ArrayLike) -> FloatOrArray:
        return self._broadcast("cumhazard", t)

    def logpdf(self, t: ArrayLike) -> FloatOrArray:
        return self._broadcast("log_pdf", t)

    def logcdf(self, t: ArrayLike) -> FloatOrArray:
        return self._broadcast("log_cdf", t)

    def sf(self, t: ArrayLike) -> FloatOrArray:
        return np.exp(-self.cumhazard(t))

    def cdf(self, t: ArrayLike) -> FloatOrArray:
        return -np.expm1(-self.cumhazard(t))

    def ppf(self, q: ArrayLike) -> FloatOrArray:
        return self._broadcast("inverse", -np.log1p(-np.asarray(q, dtype=float)))
