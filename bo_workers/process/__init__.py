"""All that differs by operating system. Another system needs a module like `posix`."""

from bo_workers.process.posix import (
    DETACHED,
    ENDING_SIGNALS,
    adopt_orphans,
    ask_group_to_end,
    child_group,
    kill_own_group,
    lock_file,
    memory_kills,
    read_ready,
    reap_children,
)

__all__ = [
    "DETACHED",
    "ENDING_SIGNALS",
    "adopt_orphans",
    "ask_group_to_end",
    "child_group",
    "kill_own_group",
    "lock_file",
    "memory_kills",
    "read_ready",
    "reap_children",
]
