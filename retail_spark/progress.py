"""Named steps of a run: shown on standard error, logged, and timed for the manifest."""

import logging
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager

from rich.console import Console

from retail_spark.redact import redact

logger = logging.getLogger(__name__)

LOG_EVERY_SECONDS = 30
# A step that takes longer than expected counts as no more than this much done until it ends.
MOST_OF_AN_OPEN_STEP = 0.9


class Completion:
    """How much of a job is done, from the sizes of its steps and the pace of those that ended."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._lock = threading.Lock()
        self._began = clock()
        self._sizes: dict[str, float] = {}
        # When each step first started, and when it first ended.
        self._started: dict[str, float] = {}
        self._ended: dict[str, float] = {}
        self._share = 0.0

    def expect(self, sizes: Mapping[str, float]) -> None:
        """Name the job's steps, with their sizes in any unit."""
        with self._lock:
            self._sizes = dict(sizes)

    def leave_out(self, *steps: str) -> None:
        self.expect({step: size for step, size in self._sizes.items() if step not in steps})

    def start(self, step: str) -> None:
        with self._lock:
            self._started.setdefault(step, self._clock())

    def end(self, step: str) -> None:
        with self._lock:
            self._ended.setdefault(step, self._clock())

    def describe(self) -> str:
        """As in '40% done, about 3 min left'. Empty until a step has ended and shown the pace."""
        with self._lock:
            now = self._clock()
            # The share that is shown never falls, though the pace may.
            self._share = max(self._share, self._share_done(now))
            share = self._share
        if not 0 < share < 1:
            return ""
        seconds_left = (now - self._began) * (1 - share) / share
        return f"{min(share, 0.99):.0%} done, about {_duration(seconds_left)} left"

    def _share_done(self, now: float) -> float:
        ended = [step for step in self._sizes if step in self._ended]
        if not ended:
            return 0.0
        done = sum(self._sizes[step] for step in ended)
        seconds = max(self._ended[step] for step in ended) - self._began
        pace = done / seconds if seconds else 0.0
        for step, size in self._sizes.items():
            if step in self._started and step not in self._ended:
                done += min(pace * (now - self._started[step]), MOST_OF_AN_OPEN_STEP * size)
        return done / sum(self._sizes.values())


def _duration(seconds: float) -> str:
    if seconds < 90:
        return f"{max(seconds, 1):.0f} s"
    if seconds < 90 * 60:
        return f"{seconds / 60:.0f} min"
    return f"{seconds / 3600:.1f} h"


def _in_brackets(*remarks: str) -> str:
    text = "; ".join(filter(None, remarks))
    return f" ({text})" if text else ""


class Progress:
    """Steps nest, and each is charged only the time that its inner steps did not take."""

    def __init__(
        self,
        show: bool = False,
        tasks: Callable[[], str] = str,
        label: Callable[[str], object] = str,
    ) -> None:
        """`label` is told the innermost step, whenever that changes."""
        self.seconds: dict[str, float] = {}
        self.completion = Completion()
        self._console = Console(stderr=True, quiet=not show, highlight=False, markup=False)
        self._tasks = tasks
        self._label = label
        self._open: list[str] = []

    def branch(self) -> "Progress":
        """For another thread, whose steps overlap these."""
        other = Progress(label=self._label)
        other._console = self._console
        other.completion = self.completion
        return other

    def say(self, message: str) -> None:
        message = redact(message)
        logger.info(message)
        self._console.print(message, soft_wrap=True)

    @contextmanager
    def step(self, name: str) -> Iterator[None]:
        started = time.monotonic()
        counted = sum(self.seconds.values())
        self.say(f"{name} ...")
        self._open.append(name)
        self.completion.start(name)
        self._label(name)
        try:
            yield
        finally:
            self._open.pop()
            self._label("".join(self._open[-1:]))
        spent = time.monotonic() - started - (sum(self.seconds.values()) - counted)
        self.seconds[name] = self.seconds.get(name, 0.0) + spent
        self.completion.end(name)
        self.say(f"{name}: {spent:.1f} s{_in_brackets(self.completion.describe())}")

    @contextmanager
    def watching(self) -> Iterator[None]:
        """Show that long steps are alive: a spinner on a terminal, a line now and then in logs."""
        done = threading.Event()
        live = self._console.is_terminal

        def watch() -> None:
            while not done.wait(0.5 if live else LOG_EVERY_SECONDS):
                for name in self._open[-1:]:
                    remarks = _in_brackets(self._tasks(), self.completion.describe())
                    (status.update if live else self.say)(f"{name} ...{remarks}")

        with self._console.status("") as status:
            watcher = threading.Thread(target=watch, daemon=True)
            watcher.start()
            try:
                yield
            finally:
                done.set()
                watcher.join()
