"""The exit statuses that stand for signals, as a shell reports them."""

INTERRUPTED, PIPE_CLOSED = 130, 141
