"""The daemon's default address, and what names may hold. It imports nothing, as `wetfront --help` loads it."""

HTTP_PORT = 8750
DEFAULT_URL = f"http://127.0.0.1:{HTTP_PORT}"
IDENTIFIER_PATTERN = r"^[A-Za-z0-9][A-Za-z0-9_.-]{0,63}$"
LABEL_PATTERN = r"^[^\x00-\x1f\x7f]+$"
