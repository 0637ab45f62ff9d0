"""Progress, on standard error. Bars show only in a terminal."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn, TimeRemainingColumn

from soqn.optimizers import Callback, Plan, Proof, Result, Trial

from .output import console, note


def progress_bar() -> Progress:
    """Shows a task's description, its share done and the time left. It leaves no trace when it ends."""
    screen = console(stderr=True)
    return Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
        TextColumn("left"),
        TimeRemainingColumn(),
        console=screen,
        transient=True,
        disable=not screen.is_terminal,
        redirect_stdout=False,
        refresh_per_second=4,
    )


@contextmanager
def steps_shown() -> Iterator[Callable[[str, float], None]]:
    """Gives a function of the present step and the share done. Without a terminal, each step is named once."""
    named: set[str] = set()
    with progress_bar() as bar:
        task = bar.add_task("", total=1)

        def show(step: str, done: float) -> None:
            bar.update(task, description=step, completed=done)
            if bar.disable and step not in named:
                named.add(step)
                note(f"{step}...")

        yield show


class SearchProgress(Callback):
    """The share of the budget spent, and then the share of the space that the proof has ruled out."""

    def on_start(self, plan: Plan) -> None:
        self._bar, self._proving = progress_bar(), False
        self._task = self._bar.add_task("Searching", total=None if plan.may_stop else min(plan.budget, 10**18))
        self._bar.start()

    def on_trial(self, trial: Trial) -> None:
        if not self._proving:
            self._bar.update(self._task, advance=1, description=f"Searching: best {trial.best_value:.6g}")

    def on_proof(self, proof: Proof) -> None:
        if not self._proving:
            self._proving = True
            self._bar.reset(self._task, total=1)
        bound = "" if proof.bound is None else f" bound {proof.bound:.7g},"
        self._bar.update(self._task, completed=proof.ruled_out, description=f"Proving:{bound} ruled out")

    def on_end(self, result: Result) -> None:
        self._bar.stop()

    def on_error(self, error: BaseException) -> None:
        self._bar.stop()
