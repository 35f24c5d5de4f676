"""From several starts to the best minimum."""

import dataclasses
import itertools
from collections.abc import Iterator

import jax
import numpy as np

from jaxprice.internal import is_double

from .coordinates import Parameter
from .descent import Result, Run, minimise_compiled, minimise_on_host
from .loss import Objective
from .options import Options
from .progress import Advance
from .starts import is_intensity, jump_starts

_SPARE_STARTS = 20


@dataclasses.dataclass(frozen=True)
class Search:
    """How to minimise one objective."""

    objective: Objective
    options: Options
    advance: Advance

    def _run(self, starts: list[np.ndarray], box: np.ndarray, rough: bool) -> Iterator[Result]:
        """Rough runs go only far enough to be compared."""
        options, size = self.options, self.options.batch_size
        limits = self._tolerance(rough), options.max_steps or 0, 0.15 if rough else 1.0
        for first in range(0, len(starts), size):
            batch = np.clip(starts[first : first + size], *box)
            alone = Run(batch[0], box, *map(np.asarray, limits))
            if (
                not options.compiled
                and size == 1
                and (result := minimise_on_host(options.optimizer, self.objective, alone))
            ):
                yield result
                continue
            filled = np.resize(batch, (size, batch.shape[1]))
            runs = Run(filled, *(np.stack([each] * size) for each in alone[1:]))
            results, structure = jax.tree.flatten(minimise_compiled(options.optimizer, self.objective, runs))
            for i in range(len(batch)):
                yield jax.tree.unflatten(structure, [np.asarray(leaf)[i] for leaf in results])

    def _tolerance(self, rough: bool) -> float:
        return max(self.options.tol, 1e-5 if is_double() else 1e-4) if rough else self.options.tol

    def _finish(self, result: Result, box: np.ndarray) -> Result:
        further = next(self._run([result.best.x], box, rough=False))
        if not np.isfinite(further.best.loss):
            return result
        return further._replace(steps=result.steps + further.steps)

    def best(
        self, starts: Iterator[np.ndarray], count: int, box: np.ndarray, best: Result | None = None
    ) -> Result | None:
        """The best after `count` more starts. One that cannot be priced is replaced, if possible."""
        supply, rough = itertools.islice(starts, count + _SPARE_STARTS), self.options.starts > 1
        while batch := list(itertools.islice(supply, count)):
            for result in self._run(batch, box, rough):
                if np.isfinite(result.best.loss):
                    # Among equals the first wins, so that a user's own start keeps its idle parameters.
                    if best is None or result.best.loss < best.best.loss * (1 - self._tolerance(rough)):
                        best = result
                    count -= 1
                    self.advance(1, f"best loss {best.best.loss:.6g}")
        return best

    def _without_jumps(self, starts: Iterator[np.ndarray], free: list[Parameter]) -> Result | None:
        """The minimum with every intensity at zero, if the model has jumps and something besides."""
        lower, upper = self.objective.space.box()
        rates = np.array([is_intensity(p) for p in free]) & (lower == 0)
        if not (rates.any() and any(p.spec.diffusive for p in free)):
            return None
        box = np.array([lower, np.where(rates, lower, upper)])
        best = dataclasses.replace(self, advance=lambda count, note: None).best(starts, 2, box)
        return None if best is None else self._finish(best, box)

    def search(self, starts: Iterator[np.ndarray], free: list[Parameter]) -> Result | None:
        """Half of the starts let jumps of very different sizes into the best fit that has none.

        Rare crashes and frequent small moves are separate minima, and this finds both. That fit is itself a
        candidate, so jumps never make the result worse than it is without them.
        """
        space, count = self.objective.space, self.options.starts
        if count == 1:
            return self.best(starts, 1, space.box())
        starts, again = itertools.tee(starts)
        simpler = self._without_jumps(again, free)
        best = self.best(starts, count if simpler is None else count - count // 2, space.box())
        if simpler is not None:
            idle = ~simpler.best.jacobian[: self.objective.targets.vol.size].any(axis=0)
            grown = jump_starts(space, free, simpler.best.x, idle, self.options.seed)
            best = self.best(grown, count // 2, space.box(), best)
            best = simpler if best is None or simpler.best.loss < best.best.loss else best
        return None if best is None else self._finish(best, space.box())

    def minimum(self, starts: Iterator[np.ndarray], free: list[Parameter]) -> Result | None:
        """Uses the pricing method's quick half, and the whole only if the search has need of it."""
        method, quick = self.objective.method, self.objective.quick()
        starts, again = itertools.tee(starts)
        best = dataclasses.replace(self, objective=quick).search(starts, free)
        if quick.method is method or (best is not None and (best.converged or not best.obstructed)):
            return best
        self.advance(0, "using a slower pricer, for parameters that are hard to price")
        if best is None:
            return self.search(again, free)
        return self._finish(best, self.objective.space.box())
