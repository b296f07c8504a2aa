"""Runs any method on a stored run or an index, and writes its tables and figures."""
