"""Where a model's record lies, and how it is read."""

import json
from pathlib import Path
from typing import Any

RECORD_FILE = "unet/training_record.json"


def read_record(pipeline_folder: Path) -> dict[str, Any]:
    """Returns a model's training record, which is empty if it has none."""
    try:
        return json.loads((pipeline_folder / RECORD_FILE).read_text("utf-8"))
    except (OSError, ValueError):
        return {}
