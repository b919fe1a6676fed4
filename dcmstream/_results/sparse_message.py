"""The message of sparse network DCM."""

from dcmstream._results.messages import Result


class SparseResult(Result, kw_only=True, tag="sparse"):
    def describe(self) -> str:
        """Put the result in one line."""
        raise NotImplementedError
