"""What is known about the life of this process."""

from contextvars import ContextVar

# True at the command line, where a session ends with its one command and can be tuned to it.
one_command: ContextVar[bool] = ContextVar("one_command", default=False)
