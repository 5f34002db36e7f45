"""All that differs by operating system. `posix` and `windows` offer the same names.

Worker processes import this module, so it needs nothing heavier than psutil.
"""

import sys

if sys.platform == "win32":
    from bo_campaign.system import windows as _system
else:
    from bo_campaign.system import posix as _system

# Starting a process, and asking it to end
DETACHED = _system.DETACHED
TERMINATION_SIGNAL = _system.TERMINATION_SIGNAL
ENDING_SIGNALS = _system.ENDING_SIGNALS
child_group = _system.child_group
ask_group_to_end = _system.ask_group_to_end
dismiss = _system.dismiss
watch_parent = _system.watch_parent

# Everything that this process starts
keep_descendants = _system.keep_descendants
descendants = _system.descendants
strays = _system.strays
ask_to_end = _system.ask_to_end
reap_children = _system.reap_children
kill_own_group = _system.kill_own_group

# Why a process ended
outside_cause = _system.outside_cause
crash_cause = _system.crash_cause
memory_kills = _system.memory_kills

# Pipes and files
read_ready = _system.read_ready
never_block = _system.never_block
open_locked = _system.open_locked
replace_file = _system.replace_file
is_open_for_writing = _system.is_open_for_writing

# Commands as text
find_program = _system.find_program
split_words = _system.split_words
shell_line = _system.shell_line
with_variable_from = _system.with_variable_from
REDIRECTED_ENCODING = _system.REDIRECTED_ENCODING
