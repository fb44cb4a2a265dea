"""What `swe run` takes: built-in materials, structure files and workflow files."""

from .workflow_file import Workflow, read_workflow

__all__ = ["Workflow", "read_workflow"]
