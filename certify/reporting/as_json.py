"""A document as strict JSON: its data for programs, and all that the page says."""

import json
import math
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from certify.reporting.canvas import svg
from certify.reporting.document import Block, Document, Figure


def render_json(document: Document) -> str:
    content = {
        "title": document.title,
        "subtitle": document.subtitle,
        "headline": document.verdict,
        "status": int(document.status),
        **document.data,
        "facts": [asdict(fact) for fact in document.facts],
        "sections": [
            {"title": section.title, "blocks": [_block(block) for block in section.blocks]}
            for section in document.sections
        ],
    }
    return json.dumps(_strict(content), allow_nan=False, indent=1) + "\n"


def _block(block: Block) -> dict[str, Any]:
    if isinstance(block, str):
        return {"type": "paragraph", "text": block}
    if isinstance(block, Figure):
        return {"type": "figure", "name": block.name, "caption": block.caption, "svg": svg(block)}
    return {"type": type(block).__name__.lower(), **asdict(block)}


def _strict(value: Any) -> Any:
    """Plain data in which what is infinite, or not a number, is ``None``."""
    if isinstance(value, np.ndarray | np.generic):
        return _strict(value.tolist())
    if isinstance(value, Mapping):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
