import numpy as np

from diffusers_fod import Photo
from diffusers_fod.engine.prints import finding as damage


def odds_with(level, width):
    odds = np.full((60, 60), -5, np.float32)
    odds[10:50, 30 : 30 + width] = level
    return odds


def test_a_doubtful_line_is_marked_only_on_a_worn_print():
    assert damage.marks(odds_with(3, 2), wear=0.05).sum() == 80
    assert not damage.marks(odds_with(3, 2), wear=0).any()


def test_a_wide_mark_must_be_sure_even_on_a_worn_print():
    assert not damage.marks(odds_with(3, 10), wear=0.05).any()
    assert damage.marks(odds_with(6, 10), wear=0.05).sum() == 400


def test_a_cracks_pale_rim_is_marked_and_a_dark_line_beside_it_is_not(monkeypatch):
    pixels, odds = np.full((60, 60, 3), 128, np.uint8), odds_with(6, 2)
    pixels[10:50, 29:33] = np.array([30, 250, 250, 170], np.uint8)[:, None]
    odds[10:50, [29, 32]] = -1
    monkeypatch.setattr(damage, "damage_odds", lambda *_: odds)
    holes = damage.find_damage(None, Photo(pixels), 0.5)
    assert np.flatnonzero(holes[30]).tolist() == [30, 31, 32]
