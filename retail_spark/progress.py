"""Named steps of a run: shown on standard error, and timed for the manifest."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console

from retail_spark.redact import redact

LOG_EVERY_SECONDS = 30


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
        self._console = Console(stderr=True, quiet=not show, highlight=False, markup=False)
        self._tasks = tasks
        self._label = label
        self._open: list[str] = []

    def branch(self) -> "Progress":
        """For another thread, whose steps overlap these."""
        other = Progress(label=self._label)
        other._console = self._console
        return other

    def say(self, message: str) -> None:
        self._console.print(redact(message), soft_wrap=True)

    @contextmanager
    def step(self, name: str) -> Iterator[None]:
        started = time.monotonic()
        counted = sum(self.seconds.values())
        self.say(f"{name} ...")
        self._open.append(name)
        self._label(name)
        try:
            yield
        finally:
            self._open.pop()
            self._label("".join(self._open[-1:]))
        spent = time.monotonic() - started - (sum(self.seconds.values()) - counted)
        self.seconds[name] = self.seconds.get(name, 0.0) + spent
        self.say(f"{name}: {spent:.1f} s")

    @contextmanager
    def watching(self) -> Iterator[None]:
        """Show that long steps are alive: a spinner on a terminal, a line now and then in logs."""
        done = threading.Event()
        live = self._console.is_terminal

        def watch() -> None:
            while not done.wait(0.5 if live else LOG_EVERY_SECONDS):
                for name in self._open[-1:]:
                    (status.update if live else self.say)(f"{name} ... {self._tasks()}")

        with self._console.status("") as status:
            watcher = threading.Thread(target=watch, daemon=True)
            watcher.start()
            try:
                yield
            finally:
                done.set()
                watcher.join()
