"""Private. From a process, or plain arrays and laws, to values with their method and error."""
