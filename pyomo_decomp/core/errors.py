"""The errors that the package raises on purpose."""


class DecompError(Exception):
    """Base of every error below."""


class InputError(DecompError, ValueError):
    """A model, file, annotation or option that cannot be used. The message names the cause and the remedy."""


class SubsolverError(DecompError, RuntimeError):
    """A solver underneath gave no usable answer, even when asked again from a cold start."""
