"""The routes that only `wetfront open` has, a module for each view of its page."""
