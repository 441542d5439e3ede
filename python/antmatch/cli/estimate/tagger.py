# SPDX-License-Identifier: GPL-3.0-or-later
"""The tagger of ``antmatch estimate``, which has only the estimator behind it."""

from ...arrays import Array
from ...blocks.load_switch_tagger import load_switch_tagger
from ...sync.synchroniser import Run

_SPARSE = 8192  # Samples between frames, from which one copy a frame costs less than one of all.


class FramesOnlyTagger(load_switch_tagger):
    """Passes on the tagged frames, which are all that the estimator reads.

    The samples between them are whatever the buffer held. Copying those would be half of the work.
    """

    _starts: tuple[int, ...] = ()  # The stream indices of frames that have not been passed whole.

    def _tag(self, run: Run, frames: list[int], probed: bool, delay: int) -> None:
        super()._tag(run, frames, probed, delay)
        if self._is_sparse():
            self._starts += tuple(start - self._lost for start in frames)

    def _pass_on(self, inputs: list[Array], outputs: list[Array], count: int) -> None:
        if not self._is_sparse():
            super()._pass_on(inputs, outputs, count)
            return
        first, length = self.nitems_read(0), self._setup.frame.length
        for start in self._starts:
            part = slice(max(start - first, 0), min(start + length - first, count))
            for source, sink in zip(inputs, outputs, strict=True):
                sink[part] = source[part]
        self._starts = tuple(start for start in self._starts if start + length > first + count)

    def _is_sparse(self) -> bool:
        return self._setup.frame.period - self._setup.frame.length >= _SPARSE
