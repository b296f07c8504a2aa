"""Keeps the passwords of URLs out of messages."""

import re

_IN_URL = re.compile(r"(\w:/{1,2}[^\s:/@]*:)\S+(?=@)|(\bpassword=)[^\s&]+")
"""A `Path` that is made from a URL has one slash left. A password may itself hold a slash or an @."""


def hide_passwords(text: str) -> str:
    return _IN_URL.sub(lambda found: f"{found[1] or found[2]}***", text) if "@" in text or "password=" in text else text
