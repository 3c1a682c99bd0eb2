"""Maximum likelihood by Newton's method."""

from jaxcensor.mle.maximum.origin import without_spikes
from jaxcensor.mle.maximum.solver import Solution, solve
from jaxcensor.mle.task import Task


def newton(task: Task, starts: int | None = None) -> tuple[Solution, None]:
    solution = solve(task.layout, task.rows, task.start, starts)
    return without_spikes(solution, task.layout, task.rows, task.sample), None
