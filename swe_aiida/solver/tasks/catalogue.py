"""Every task that a module of this folder declares."""

from ..terms.channel import declared
from .task import Part, Task

_declared: list[Task] = declared("TASK", __package__)
TASKS = {task.name: task for task in sorted(_declared, key=lambda task: task.rank)}
# Those that the interaction, and a scan, can change: all but the bands.
RESPONSES = [name for name, task in TASKS.items() if task.interaction != "ignored"]
# The class of each part that the tasks can give a result, by its name there.
TASK_PARTS: dict[str, type[Part]] = {
    prefix + name: task.part
    for name, task in TASKS.items()
    for prefix in (("", "independent_") if task.interaction == "optional" else ("",))
}
