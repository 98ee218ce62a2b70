"""How a device says that it has failed or come back."""

from collections.abc import Callable

Report = Callable[[str, str | None], None]
"""Takes a device's name and its problem, or None once it works again. Called on the device's thread."""


class Health:
    """Reports changes only, so that a device that stays unplugged is mentioned once."""

    def __init__(self, name: str, report: Report) -> None:
        self.name = name
        self.problem: str | None = None
        self._report = report
        self._confirmed = False

    def failed(self, problem: str) -> None:
        if self.problem is None:
            self.problem = problem
            self._report(self.name, problem)

    def changed(self, problem: str) -> None:
        """Like `failed`, but a new reason is reported too."""
        if problem != self.problem:
            self.problem = problem
            self._report(self.name, problem)

    def confirm(self) -> None:
        """Like `works`, but the first success is reported too."""
        if not self._confirmed and self.problem is None:
            self._report(self.name, None)
        self._confirmed = True
        self.works()

    def forget(self) -> None:
        """The state is no longer known, so the next `confirm` is news."""
        self._confirmed = False

    def works(self) -> None:
        if self.problem is not None:
            self.problem = None
            self._report(self.name, None)
