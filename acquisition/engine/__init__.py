"""The states, the commands, a run from its start to its end, and its recovery after a crash."""
