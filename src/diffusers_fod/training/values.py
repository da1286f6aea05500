"""Turns an argument's text, from a flag or a file, into its value."""

import json
import os
import re
from dataclasses import Field
from decimal import Decimal, InvalidOperation
from typing import Any, get_args, get_origin

import yaml

from .arguments import is_location

_TRUTH = dict.fromkeys(("true", "t", "yes", "y", "on", "1"), True)
_TRUTH |= dict.fromkeys(("false", "f", "no", "n", "off", "0"), False)


def item_type(option: Field[Any]) -> Any:
    """The type of the argument, or of its items."""
    return next(iter(get_args(option.type)), option.type)


def read_value(option: Field[Any], written: Any) -> Any:
    if get_origin(option.type) is list:
        return [read_item(option, item) for item in (written if isinstance(written, list) else [written])]
    return read_item(option, written[0] if isinstance(written, list) and len(written) == 1 else written)


def read_item(option: Field[Any], written: Any) -> Any:
    """Raises a `ValueError` that completes a sentence about the argument."""
    if option.name == "network_options" and isinstance(written, dict):
        return json.dumps(
            {key: yaml.safe_load(item) if isinstance(item, str) else item for key, item in written.items()}
        )
    if isinstance(written, list | dict):
        raise ValueError(f"takes a plain value, got {written}")
    text, kind = str(written), item_type(option)
    if kind is bool:
        if text.strip().lower() not in _TRUTH:
            raise ValueError(f"must be true or false, got {text!r}")
        return _TRUTH[text.strip().lower()]
    if kind is not str:
        return _number(text, kind)
    if option.name == "loss" and ":" not in text:
        return text.strip().lower()
    if choices := option.metadata.get("choices"):
        word = text.strip().lower()
        word = "no" if "no" in choices and _TRUTH.get(word) is False else word
        if word not in choices:
            raise ValueError(f"must be one of {', '.join(choices)}; got {text!r}")
        return word
    if is_location(option.name):
        if re.search(r"[\x00-\x1f]", text):
            raise ValueError(f"is {text!r}, where a backslash was read as an escape; write the path with /")
        return os.path.expanduser(text)
    return text


def _number(text: str, kind: type) -> Any:
    try:
        number = Decimal(text)
    except InvalidOperation:
        hint = ", with a decimal point and no commas" if "," in text else ""
        raise ValueError(f"must be a number{hint}, got {text!r}") from None
    if kind is int and not (number.is_finite() and number.adjusted() < 30 and number == number.to_integral_value()):
        raise ValueError(f"must be a whole number, got {text!r}")
    return kind(number)
