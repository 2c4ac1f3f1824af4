"""What makes a distribution a value: named parameters that never change, and its family's compiled formulas."""

import inspect
from typing import Any, ClassVar, NoReturn, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from cencore._types import Floats
from cencore.families._arguments import bound_parameters, declared_domains, frozen
from cencore.families._compiled import Compiled
from cencore.families._definition import trace_family
from cencore.families.domains import Domain

P = TypeVar("P", bound="Parametric")


class Parametric:
    _domains: ClassVar[dict[str, type[Domain]]] = {}
    _names: ClassVar[tuple[str, ...]] = ()
    _cache: ClassVar[list[Compiled]]  # empty until first use

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        root = cls.__mro__[cls.__mro__.index(Parametric) - 1]
        cls._domains = declared_domains(cls, dir(root))
        cls._names, cls._cache = tuple(cls._domains), []
        kind = inspect.Parameter.POSITIONAL_OR_KEYWORD
        parameters = [inspect.Parameter(name, kind) for name in cls._names]
        cls.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]

    def __init__(self, /, *args: ArrayLike, **kwargs: ArrayLike) -> None:
        vars(self).update(bound_parameters(type(self).__name__, self._domains, args, kwargs))

    def __setattr__(self, name: str, value: Any = None) -> NoReturn:
        raise AttributeError(
            f"a distribution cannot change; make a new {type(self).__name__} instead of setting {name}"
        )

    __delattr__ = __setattr__

    def __repr__(self) -> str:
        shown = (f"{name}={_show(value)}" for name, value in zip(self._names, self._values, strict=True))
        return f"{type(self).__name__}({', '.join(shown)})"

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Parametric):
            return NotImplemented
        return type(self) is type(other) and self._contents() == other._contents()

    def __hash__(self) -> int:
        return hash((type(self), *self._contents()))

    def _contents(self) -> list[tuple[tuple[int, ...], bytes]]:
        # Every NaN is made alike, and so are the two zeros.
        return [(np.shape(x), np.where(np.isnan(x), np.nan, np.add(x, 0.0)).tobytes()) for x in self._values]

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore, (type(self), self._values)

    @classmethod
    def _compiled(cls) -> Compiled:
        if not cls._cache:
            links = {name: domain._link for name, domain in cls._domains.items()}
            cls._cache.append(Compiled(trace_family(cls, links)))
        return cls._cache[0]

    @classmethod
    def _unchecked(cls: type[P], values: Any) -> P:
        """A distribution from one value or array for each parameter, in order. NaN gives NaN in every function."""
        distribution = object.__new__(cls)
        vars(distribution).update(zip(cls._names, values, strict=True))
        return distribution

    @property
    def _values(self) -> list[Any]:
        return [vars(self)[name] for name in self._names]

    @property
    def _shape(self) -> tuple[int, ...]:
        shapes = {np.shape(x) for x in self._values if not isinstance(x, float)}
        return np.broadcast_shapes(*shapes) if len(shapes) > 1 else shapes.pop() if shapes else ()

    def _take(self: P, index: Any) -> P:
        shape = self._shape
        return self._unchecked([np.broadcast_to(x, shape)[index] for x in self._values]) if shape else self

    def _matrix(self) -> Floats:
        """The parameters, one row for each element of their shape."""
        if not self._shape:
            return np.array([self._values], dtype=float)
        return np.stack(np.broadcast_arrays(*self._values), axis=-1, dtype=float).reshape(-1, len(self._names))


def _restore(family: type[P], values: list[Any]) -> P:
    return family._unchecked([frozen(np.array(value, dtype=float)) for value in values])


def _show(value: Any) -> str:
    if not np.ndim(value):
        return repr(float(value))
    text = np.array2string(np.asarray(value), separator=", ", formatter={"all": lambda x: repr(float(x))})
    return " ".join(text.split())
