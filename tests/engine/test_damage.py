import numpy as np
import pytest

from diffusers_fod import Photo
from diffusers_fod.engine.prints import finding as damage


def odds_with(level, width):
    odds = np.full((60, 60), -5, np.float32)
    odds[10:50, 30 : 30 + width] = level
    return odds


def found_in(odds, monkeypatch):
    monkeypatch.setattr(damage, "damage_odds", lambda *_: odds)
    return damage.find_damage(None, Photo(np.zeros((*odds.shape, 1), np.uint8)))


def test_a_doubtful_line_is_marked_only_on_a_worn_print(monkeypatch):
    odds = odds_with(2.5, 2)
    assert not found_in(odds, monkeypatch).holes.any()
    odds[:, 5:7] = 6
    assert found_in(odds, monkeypatch).holes[10:50, 30:32].all()


def test_a_wide_mark_cannot_vouch_for_itself(monkeypatch):
    odds = np.full((200, 200), -5, np.float32)
    odds[20:180, 100:108] = 9
    assert not found_in(odds, monkeypatch).holes.any()
    odds[:, 5:7] = 6
    assert found_in(odds, monkeypatch).holes[20:180, 100:108].all()


def test_a_long_mark_counts_as_thin_only_if_a_crack_can_be_that_wide(monkeypatch):
    for width, is_filled in ((7, True), (14, False)):
        odds = np.full((800, 100), -5, np.float32)
        odds[10:790, 40 : 40 + width] = 9
        assert found_in(odds, monkeypatch).holes.any() == is_filled


def test_a_wide_roundish_mark_is_left_for_the_user_even_on_a_cracked_print(monkeypatch):
    odds = odds_with(9, 20)
    odds[:, 5:7] = 6
    holes, (place,) = found_in(odds, monkeypatch)
    assert holes.sum() == holes[:, 5:7].size
    assert place == pytest.approx((40 / 60, 30 / 60), abs=0.01)


def test_a_cracks_pale_rim_is_marked_and_a_dark_line_beside_it_is_not(monkeypatch):
    pixels, odds = np.full((60, 60, 3), 128, np.uint8), odds_with(6, 2)
    pixels[10:50, 29:33] = np.array([30, 250, 250, 170], np.uint8)[:, None]
    odds[10:50, [29, 32]] = -1
    monkeypatch.setattr(damage, "damage_odds", lambda *_: odds)
    holes = damage.find_damage(None, Photo(pixels), 0.5).holes
    assert np.flatnonzero(holes[30]).tolist() == [30, 31, 32]
