"""Programs keep working: all that releases 9879bc2, 307717f and 71d1969 offered is still there."""

import json
from pathlib import Path

from released.surface import surface


def losses(released, today, place=""):
    if not isinstance(released, dict):
        return [] if today == released or released == "required" else [f"{place}: {released} became {today}"]
    missing = [f"{place}/{key} is gone" for key in released if key not in today]
    kept = [key for key in released if key in today]
    return missing + [loss for key in kept for loss in losses(released[key], today[key], f"{place}/{key}")]


def test_nothing_released_is_lost(tmp_path):
    released = json.loads((Path(__file__).parent / "surface.json").read_text())
    assert losses(released, surface(tmp_path)) == []


def test_a_loss_is_noticed():
    released = {"gain": {"gap": {"default": "0.01"}, "seed": {}}}
    assert losses(released, {"gain": {"gap": {"default": "0.1"}, "new": {}}}) == [
        "/gain/seed is gone",
        "/gain/gap/default: 0.01 became 0.1",
    ]
