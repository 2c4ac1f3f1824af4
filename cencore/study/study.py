"""A Monte Carlo study: one call from a design to its tables."""

import os
from contextlib import ExitStack
from typing import Any

import numpy as np

from cencore._kernels.streams import stream_key
from cencore._memory import require_memory
from cencore._types import Seed
from cencore.estimators.request import whole_number
from cencore.families import Family
from cencore.study.bound import bound_of
from cencore.study.cell import cells_of
from cencore.study.design import checked_design
from cencore.study.progress import open_bar, wants_progress
from cencore.study.quantities import quantities_of
from cencore.study.result import KEPT_COLUMNS, StudyResult
from cencore.study.tally import Piece, Tally

MAX_REPLICATES = 10**12
_BYTES_A_SERIES = 4000  # its nodes while it runs, and its row of a table


class Study:
    """A simulation study, which crosses truths, schemes, methods, intervals and targets.

    A truth under a scheme is a cell. All methods see the same samples of a cell, and its results do not change when
    other cells or methods are added. Truths, schemes and methods each come as a dict by label, a list, or one alone.

    Parameters
    ----------
    truths : distributions
        Such as ``[cc.Weibull(1.5, 1)]``.
    schemes : censoring schemes
        Such as ``{"half": cc.TypeII(40, 20)}``.
    methods : names, method objects or functions
        Whatever ``fit`` takes, or a function of a `SampleBatch`. That returns a fit of the batch, or a dict that gives
        parameters or targets an estimate for each sample, with NaN where it has none.
    intervals : list of str, optional
        Methods of ``confint``. Each is used for the methods that it suits.
    targets : dict, optional
        Functions of a distribution to estimate besides the parameters, by label. A pair ``(function, domain)`` gives
        one a domain, as in ``derive``.
    family : type, optional
        The family to fit, by default each truth's own.
    level : float
        Of the intervals.
    refits : int
        In each bootstrap.
    include_boundary : bool
        Whether the figures also use fits that ran to a boundary, at the last point that they reached.

    Examples
    --------
    >>> import cencore as cc
    >>> study = cc.Study(
    ...     truths=[cc.Weibull(1.5, 1)],
    ...     schemes={"half": cc.TypeII(40, 20), "all": cc.Complete(40)},
    ...     intervals=["log"],
    ...     targets={"S(1)": lambda d: d.sf(1)},
    ... )
    >>> print(study.run(10_000, rng=1).intervals.pivot("target", "scheme", "coverage"))
    target    half     all
    shape   0.9...  0.9...
    scale   0.9...  0.9...
    S(1)    0.9...  0.9...
    95% intervals; 10,000 replicates of each cell.
    """

    def __init__(
        self,
        truths: Any,
        schemes: Any,
        methods: Any = "newton",
        intervals: Any = (),
        targets: Any = None,
        family: type[Family] | None = None,
        level: float = 0.95,
        refits: int = 1000,
        include_boundary: bool = False,
    ) -> None:
        design = checked_design(truths, schemes, methods, intervals, targets, family, level, refits, include_boundary)
        self._design = design

    def run(
        self,
        replicates: int = 1000,
        rng: Seed = None,
        threads: int | None = None,
        executor: Any = None,
        checkpoint: str | os.PathLike[str] | None = None,
        progress: bool | None = None,
        *,
        keep: bool = False,
    ) -> StudyResult:
        """Simulate and estimate. The tables are the same, bit for bit, whatever runs them and however often it stops.

        Parameters
        ----------
        replicates : int
            Samples in each cell. Memory does not grow with it, unless they are kept.
        rng : optional
            Anything that ``numpy.random.default_rng`` accepts. With None, a checkpoint goes on with its own seed.
        threads : int, optional
            Without an executor: by default ``CENCORE_NUM_THREADS``, else all usable CPUs. Pass 1 if your functions must
            not run on several threads at once.
        executor : dask.distributed.Client or concurrent.futures.Executor, optional
            Runs the chunks, one thread each, and is left open. Lambdas reach a process pool through cloudpickle.
        checkpoint : path, optional
            A file that receives each finished chunk. The same call then resumes, and more ``replicates`` extend it.
        progress : bool, optional
            Whether to show a bar: by default on a terminal or in a notebook, and not in a pipe.
        keep : bool
            Keep every replicate's estimates, for the result's ``per_replicate``.

        Returns
        -------
        StudyResult
            With the tables ``estimates``, ``intervals`` and ``designs``.

        Raises
        ------
        ValueError
            If the checkpoint is damaged, or is of another design or seed. It is left untouched.

        Examples
        --------
        >>> import cencore as cc
        >>> result = cc.Study([cc.Exponential(1)], [cc.TypeII(20, 11)]).run(replicates=100_000, rng=1)
        >>> print(f"{result.estimates['bias'][0]:.2f}")
        0.10
        """
        # Imported on first use, since pools, hashes and files would slow `import cencore`.
        from cencore.study.checkpoint import Checkpoint
        from cencore.study.engine import run_all
        from cencore.study.executors import runner_for

        design, replicates = self._design, whole_number(replicates, "replicates", 1, MAX_REPLICATES)
        runner, shown, key = runner_for(executor, threads), wants_progress(progress), stream_key(rng)
        # Worked out for each run, because a target may read a variable that has changed since the last.
        quantities = [
            quantities_of(truth, design.family or type(truth), design.analysis.targets)
            for truth in design.truths.values()
        ]
        self._require_room([estimated.labels for estimated in quantities], replicates, keep)
        with ExitStack() as stack:
            saved = None if checkpoint is None else Checkpoint(checkpoint)
            if saved is not None:
                stack.callback(saved.close)
                saved_key = saved.saved_key()
                key = saved_key if rng is None and saved_key else key
            tallies = [Tally(cell, replicates, bool(keep)) for cell in cells_of(design, quantities, key)]
            notes = [] if saved is None else saved.resume(design, key, tallies)
            bar = open_bar(replicates * len(tallies), sum(tally.done for tally in tallies)) if shown else None
            if bar is not None:
                stack.callback(bar.close)

            def finished(index: int, piece: Piece) -> None:
                if saved is not None:
                    saved.save(index, piece)
                if bar is not None:
                    bar.update(piece.stop - piece.start)

            run_all(tallies, runner, finished, extensible=saved is not None)
        return StudyResult(tallies, [bound_of(tally.cell, threads) for tally in tallies], notes)

    def _require_room(self, labels: list[tuple[str, ...]], replicates: int, keep: Any) -> None:
        if not isinstance(keep, bool | np.bool_):
            raise TypeError(f"keep must be True or False, not {keep!r:.80}")
        analysis = self._design.analysis
        estimates = sum(map(len, labels)) * len(self._design.schemes) * len(analysis.methods)
        rows = estimates * (1 + len(analysis.intervals))
        require_memory(_BYTES_A_SERIES * rows, f"a study with {rows:,} rows", "split it, which changes no result")
        if not keep:
            return
        require_memory(9 * estimates * replicates, f"keep=True with replicates={replicates:,}", "keep fewer, or none")
        if taken := [name for name in KEPT_COLUMNS if any(name in own for own in labels)]:
            raise ValueError(f"keep=True needs the column {taken[0]!r} for itself; rename that target")

    def __repr__(self) -> str:
        design, analysis = self._design, self._design.analysis
        parts: dict[str, Any] = {"truths": design.truths, "schemes": design.schemes, "methods": analysis.methods}
        listed = parts | {"intervals": analysis.intervals, "targets": analysis.targets}
        lines = [f"  {name}: {'; '.join(map(str, labels))}" for name, labels in listed.items() if labels]
        return "\n".join([f"Study of {' x '.join(f'{len(x)} {name}' for name, x in parts.items())}", *lines])
