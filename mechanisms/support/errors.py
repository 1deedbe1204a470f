"""The ways in which a mechanism declines to give a number."""


class InputError(ValueError):
    """An argument is invalid. The message names the cause, in one line."""


class NotApplicable(ValueError):
    """The mechanism is not defined, or not tractable, for this workload. The harness skips it."""


class ConvergenceError(RuntimeError):
    """A solver or sampler could not certify its result."""


class NeedsMatrix(NotApplicable):
    """It would apply if the queries were written out, as they are while they are few."""


class WrongShape(InputError, NotApplicable):
    """An option fits only workloads of another size. A sweep over sizes skips the others."""


class Unavailable(InputError, NotApplicable):
    """A release was asked for a table or for records that it cannot give."""
