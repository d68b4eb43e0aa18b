"""What the launch files need beyond declarations. It imports no ROS."""

from typing import Any

EXIT_BAD_PARAMETER, EXIT_TWIN = 2, 3


def stop_beside_twin(event: Any, _context: Any) -> None:
    """A node's ``on_exit``. Raising makes launch stop every process, and exit with an error."""
    if event.returncode == EXIT_TWIN:
        raise RuntimeError(
            f"{event.process_name} has a twin that is running already, so this launch is stopped. "
            "Its error above says what to do."
        )
