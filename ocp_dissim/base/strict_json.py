"""JSON that any parser reads."""

import json
import math
from typing import Any


def strict_json(value: Any) -> str:
    return json.dumps(plain_data(value), allow_nan=False)


def plain_data(value: Any) -> Any:
    """Convert arrays to lists, and NaN and infinity, which strict JSON lacks, to None."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: plain_data(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [plain_data(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
