"""The ways a run can stop, and the wording their messages share."""

import errno
import re
from collections.abc import Iterable, Sequence
from difflib import get_close_matches

_LONGEST_ITEM = 60  # characters of a quoted item in a message
_MOST_LISTED = 30  # choices that a message names
_LEAST_SIMILARITY = 0.6  # of a suggestion to what was typed; difflib's own default
# These two keep the search for a suggestion quick.
_MOST_SEARCHED = 5000  # choices
_LONGEST_SEARCHED = 200  # characters of what was typed

OUT_OF_MEMORY = "There was not enough memory. Close other programs, or use a machine with more."
# How libraries say it, where they raise no MemoryError, and how a log does.
NO_MEMORY = re.compile(
    r"MemoryError|out of memory|cannot allocate memory|bad_alloc|failed to map segment|cannot map zero-fill"
    r"|can't start new thread|failed to launch worker thread",
    re.IGNORECASE,
)


class InputError(ValueError):
    """A bad plan or bad data. Each problem names its cause and the remedy. Exit status 2."""

    def __init__(self, *problems: str) -> None:
        self.problems = list(dict.fromkeys(problems))
        bullets = "".join(f"\n  - {problem}" for problem in self.problems)
        super().__init__(
            problems[0] if len(self.problems) == 1 else f"{len(self.problems)} problems:{bullets}"
        )


class RunError(RuntimeError):
    """A failed run or verification. Exit status 1."""


class Problems(list[str]):
    """A list that gathers problems, so that a user sees them all at once."""

    def collect(self, prefix: str = "") -> "_Collecting":
        """Catch an `InputError` raised in the block, and keep its problems, each after `prefix`."""
        return _Collecting(self, prefix)

    def raise_any(self) -> None:
        """Raise one `InputError` with all the problems, if there are any."""
        if self:
            raise InputError(*self)


class _Collecting:
    """The `with` block of `Problems.collect`. A fit enters many, and a class costs less than a generator."""

    def __init__(self, problems: Problems, prefix: str) -> None:
        self.problems, self.prefix = problems, prefix

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> bool:
        if isinstance(error, InputError):
            self.problems.extend(self.prefix + problem for problem in error.problems)
        return isinstance(error, InputError)


def is_out_of_memory(error: BaseException | None) -> bool:
    """Whether this error, or one that led to it, came of a lack of memory."""
    while error is not None:
        if isinstance(error, MemoryError) or (isinstance(error, OSError) and error.errno == errno.ENOMEM):
            return True
        # Our own messages may quote the user's data.
        if not isinstance(error, InputError | RunError) and NO_MEMORY.search(str(error)):
            return True
        error = error.__context__
    return False


def listing(items: Sequence[object], most: int = 8, quote: bool = True) -> str:
    """The first `most` items, separated by commas, with a count of the rest."""
    shown = ", ".join(f"'{str(item)[:_LONGEST_ITEM]}'" if quote else str(item) for item in items[:most])
    return shown + (f" and {len(items) - most:,} more" if len(items) > most else "")


def suggest(given: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest valid choice, or lists the choices where none is near."""
    names = list(choices)
    folded = {name.casefold(): name for name in names[:_MOST_SEARCHED]}
    nearest = get_close_matches(given.casefold()[:_LONGEST_SEARCHED], folded, n=1, cutoff=_LEAST_SIMILARITY)
    if nearest:
        return f"Did you mean '{folded[nearest[0]]}'?"
    return f"Choose from {listing(names, _MOST_LISTED)}." if names else "There is none to choose from."


def counted(number: float, noun: str) -> str:
    """A number with its noun in the singular or plural, such as '1,200 events'."""
    return f"{round(number):,} {noun}{'' if number == 1 else 's'}"
