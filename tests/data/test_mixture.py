import itertools

import pytest

from diffusers_fod.data.sources import ListedSource, Mixture

MIXTURE = Mixture([ListedSource(letters) for letters in ("abc", "de", "fghij")], [], [5, 2, 1])


def taken(position, count):
    return list(itertools.islice(MIXTURE.from_position(position, seed=3), count))


@pytest.mark.parametrize("position", [0, 7, 300])
def test_even_a_batch_has_each_source_in_its_share(position):
    sources = [index for index, _ in taken(position, 32)]
    assert [sources.count(index) for index in range(3)] == pytest.approx([20, 8, 4], abs=1)


@pytest.mark.parametrize("position", [1, 255, 700])
def test_a_position_alone_decides_what_follows(position):
    assert taken(position, 50) == taken(0, position + 50)[position:]
