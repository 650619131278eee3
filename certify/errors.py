"""The errors that the library raises on purpose."""


class CertifyError(Exception):
    """Base of all our errors. The message says what happened and what to change.

    Examples
    --------
    >>> import certify
    >>> issubclass(certify.InputError, certify.CertifyError)
    True
    """


class InputError(CertifyError, ValueError):
    """A file, a matrix or an argument cannot be used as it is.

    Attributes
    ----------
    place : str or None
        The file or the problem that the message names first, if it does.
    reason : str
        The rest of the message.

    Examples
    --------
    >>> import certify
    >>> certify.gain("scalar", gap=-1)
    Traceback (most recent call last):
    certify.errors.InputError: gap...
    """

    def __init__(self, reason: str = "", *, place: object = None) -> None:
        self.place, self.reason = None if place is None else str(place), reason
        super().__init__(reason if place is None else f"{place}: {reason}")


class InputWarning(UserWarning):
    """Something in a problem was mended, assumed or passed over. `Problem.notices` keeps the message."""


class OutputError(CertifyError, OSError):
    """A file could not be written. Whatever was at that path is unchanged."""


class FiniteEscapeError(CertifyError, ArithmeticError):
    """A Riccati flow blows up within the time asked for."""
