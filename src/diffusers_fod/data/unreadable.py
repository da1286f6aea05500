"""A few unreadable files must not end a long run."""

import logging
from collections import Counter, defaultdict
from collections.abc import Sequence

from .pairing import report
from .sources import ListedSource, Source

logger = logging.getLogger(__name__)


def tolerated_among(count: int) -> int:
    return count // 100


class Unreadable:
    """Names each file once, and stops the run when they are over 1% of a source."""

    def __init__(self, sources: Sequence[Source]) -> None:
        self._sources, self._problems = sources, defaultdict[int, Counter[str]](Counter)

    def add(self, index: int, problem: str, position: int) -> None:
        source = self._sources[index]
        problems = self._problems[id(source)]
        problems[problem] += 1
        if isinstance(source, ListedSource):
            is_too_many = len(problems) > tolerated_among(len(source.pairs))
        else:  # A stream has no length, so it is judged by what has been read, and is allowed an unlucky start.
            is_too_many = problems.total() > tolerated_among(max(position, 1000))
        if is_too_many:
            report(list(problems), "Over 1% of the training images cannot be read:")
        if problems[problem] == 1:
            logger.warning("%s It is passed over.", problem.rstrip(".") + ".")
