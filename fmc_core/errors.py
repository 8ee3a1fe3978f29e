"""The errors that reach users."""


class FmcError(ValueError):
    """A `ValueError` for a problem that the user can put right. Its one line names the cause."""

    exit_code = 1
    is_echo = False  # rank 0 has the same error, and reports it
    is_local_fault = False  # of this node, and no mistake in what was asked


class ModelFailure(FmcError):
    """Of a black box that has been called. What the run has done until then is sound."""
