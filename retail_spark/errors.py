"""Errors that are shown to users as one message, with no stack trace."""

import difflib
import importlib.util
from collections.abc import Iterable


class RetailSparkError(Exception):
    """A run could not finish, for a reason that the message explains. Exit status 1."""


class InputError(RetailSparkError):
    """The input, config or installation needs a change that the message names. Exit status 2."""


class ConfigError(InputError):
    """A config that is not valid, but may still name the `output` in which to record that."""

    def __init__(self, message: str, output: object = None) -> None:
        super().__init__(message)
        self.output = output if isinstance(output, str) else None


class UnsharedFolderError(RetailSparkError):
    """Executors wrote rows that the driver cannot find. Other executors may do better."""

    def __init__(self, folder: str, written: int, found: int) -> None:
        super().__init__(
            f"Executors wrote {written:,} rows to {folder}, but the driver finds {found:,} there. "
            "Every executor must share that folder with the driver."
        )


def exit_status(error: BaseException) -> int:
    """Return 2 where a retry is pointless, and otherwise 1."""
    return 2 if isinstance(error, InputError) else 1


def suggest(name: str, known: Iterable[str]) -> str:
    """Return ' Did you mean ...?' with the known name nearest to `name`, or '' if none is near."""
    by_lower = {each.lower(): each for each in known}
    nearest = difflib.get_close_matches(name.lower(), by_lower, n=1, cutoff=0.5)
    return f" Did you mean '{by_lower[nearest[0]]}'?" if nearest else ""


def list_first(values: Iterable[object], most: int = 5) -> str:
    """List the first few values for a message, as in 'a, b, c and 7 more'."""
    texts = [str(value) for value in values]
    more = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + more


# The extra of this package that installs each optional module.
EXTRAS = {
    "torch": "neural",
    "prophet": "prophet",
    "chronos": "pretrained",
    "starlette": "workbench",
    "uvicorn": "workbench",
}


def require_extra(module: str, needed_by: str) -> None:
    """Stop before any work if an optional dependency is absent."""
    if importlib.util.find_spec(module) is None:
        raise InputError(
            f"{needed_by} needs {module}, which is not installed. In the retail-spark "
            f'checkout, run: pip install ".[{EXTRAS[module]}]"'
        )
