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

    def failed(self, problem: str) -> None:
        if self.problem is None:
            self.problem = problem
            self._report(self.name, problem)

    def works(self) -> None:
        if self.problem is not None:
            self.problem = None
            self._report(self.name, None)
