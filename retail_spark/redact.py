"""Keep credentials out of everything that is written or shown."""

import re
from typing import Any

MASK = "***"
# A shorter secret is not remembered, since masking it everywhere would hit ordinary words.
_MIN_SECRET_LENGTH = 6
_SECRET_NAME = re.compile(
    r"secret|passw|pwd|token|credential|authoriz|signature|(^|[._-])(api)?(key|sas|sig)([._-]|$)"
    r"|(access|account|private|api)key",
    re.IGNORECASE,
)
# A secret key may itself hold slashes, so the password runs to the '@'.
_PASSWORD = re.compile(r"(?<=://)[^/\s:@]+:(?!\d+/)[^\s@]+(?=@)")
# In a web address the part before '@' is a token. Other schemes are left alone, because on Azure
# that part names a container.
_WEB_USER = re.compile(r"(?:(?<=http://)|(?<=https://))[^/\s:@]+(?=@)")
_PARAMETER = re.compile(r"([\w.-]+)=([^\s&;'\"]+)")
_known_secrets: set[str] = set()
# These are the config's paths that hold a credential. If there are any, Spark's own log is switched
# off, since it cannot be masked.
in_paths: set[str] = set()


def remember(value: Any, name: str = "") -> None:
    """Note the secrets in a config, so that they are masked wherever they turn up later."""
    if isinstance(value, dict):
        for key, inner in value.items():
            remember(inner, str(key))
    elif isinstance(value, str):
        found = [value] if _SECRET_NAME.search(name) else []
        found += [match.split(":", 1)[1] for match in _PASSWORD.findall(value)]
        found += [text for key, text in _PARAMETER.findall(value) if _SECRET_NAME.search(key)]
        if name in ("path", "output") and redact(value) != value:
            in_paths.add(value)
        _known_secrets.update(secret for secret in found if len(secret) >= _MIN_SECRET_LENGTH)


def redact(text: str) -> str:
    """Mask remembered secrets, passwords in URIs, and parameters with names like `token`."""
    for secret in sorted(_known_secrets, key=len, reverse=True):
        text = text.replace(secret, MASK)
    text = _PASSWORD.sub(MASK, text)
    text = _WEB_USER.sub(MASK, text)
    return _PARAMETER.sub(_mask_parameter, text)


def _mask_parameter(match: re.Match[str]) -> str:
    name = match[1]
    return f"{name}={MASK}" if _SECRET_NAME.search(name) else match[0]


def redact_settings(value: Any, name: str = "") -> Any:
    """Return a copy of nested settings with every secret masked."""
    if isinstance(value, dict):
        return {key: redact_settings(inner, str(key)) for key, inner in value.items()}
    if isinstance(value, list):
        return [redact_settings(inner, name) for inner in value]
    if value is not None and _SECRET_NAME.search(name):
        return MASK
    return redact(value) if isinstance(value, str) else value
