"""`<output_dir>/best`, the model that did best in validation."""

import logging
import math
from collections.abc import Mapping
from pathlib import Path

from .record_file import read_record

logger = logging.getLogger(__name__)
BEST = "best"


def is_new_best(folder: Path, scores: Mapping[str, float], metric: str, began: str) -> bool:
    """`began` tells this run from an earlier one in the same place, whose score does not count."""
    record = read_record(folder)
    if "validation" not in record and any(folder.glob("[!.]*")):
        logger.warning("%s was not written by the trainer, so the best model is not kept there.", folder)
        return False
    is_ours = bool(record) and record["runs"][0]["began"] == began
    sign = -1 if metric == "lpips" else 1
    return sign * scores[metric] > sign * (record["validation"] if is_ours else {}).get(metric, -sign * math.inf)
