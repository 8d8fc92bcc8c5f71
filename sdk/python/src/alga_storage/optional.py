"""The interfaces that an app's own world may leave out, if the app does not use them."""

from typing import NoReturn

__all__ = ["indexes", "ranges"]


class _Missing:
    def __init__(self, interface: str) -> None:
        self._advice = f"add `import alga:storage/{interface}@1.0.0;` to the component's world"

    def __getattr__(self, name: str) -> NoReturn:
        raise AttributeError(f"{name} is not available: {self._advice}")


try:
    from wit_world.imports import indexes
except ImportError:
    indexes = _Missing("indexes")  # type: ignore[assignment]

try:
    from wit_world.imports import ranges
except ImportError:
    ranges = _Missing("ranges")  # type: ignore[assignment]
