"""The message of evoked-response DCM."""

from dcmstream._results.messages import Result


class ErpResult(Result, kw_only=True, tag="erp"):
    def describe(self) -> str:
        """Put the result in one line."""
        raise NotImplementedError
