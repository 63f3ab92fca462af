"""The exceptions of the package. Misuse raises; numerical outcomes are statuses of a plan."""


class ConfigError(ValueError):
    """A parameter, file, model or argument cannot be used. The one-line message says why."""


class DesignError(ConfigError):
    """The problem is well formed, but no terminal design could be found and checked for it."""
