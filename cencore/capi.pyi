from typing import Any

class _Owner:
    addresses: tuple[int, int]
    def __init__(self, family: type, data: Any, max_rows: int = 0) -> None: ...
