"""A few unreadable files must not end a long run."""

import logging
from collections import defaultdict
from collections.abc import Sequence

from .pairing import report
from .sources import ListedSource, Source

logger = logging.getLogger(__name__)


def tolerated_among(count: int) -> int:
    return count // 100


class Unreadable:
    """Names each file once, and stops the run when they are over 1% of a source."""

    def __init__(self, sources: Sequence[Source]) -> None:
        self._sources, self._problems = sources, defaultdict[int, dict[str, None]](dict)

    def add(self, index: int, problem: str, position: int) -> None:
        source = self._sources[index]
        problems = self._problems[id(source)]
        if problem in problems:
            return
        problems[problem] = None
        # A stream has no length, so it is judged by what has been read, and is allowed an unlucky start.
        count = len(source.pairs) if isinstance(source, ListedSource) else max(position, 1000)
        if len(problems) > tolerated_among(count):
            report(list(problems), "Over 1% of the training images cannot be read:")
        logger.warning("%s It is passed over.", problem.rstrip(".") + ".")
