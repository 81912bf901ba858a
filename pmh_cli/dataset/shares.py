"""The splits that a user asks for, as in `train=0.8,val=0.1,test=0.1`."""

import math
import re
from collections.abc import Mapping

from pmh_cli.errors import UsageError
from pmh_cli.text import printable

MOST_SPLITS = 100
_NAME = re.compile(r"\w[\w.-]*")  # so no spreadsheet takes it for a formula
_ROUNDING = 0.011  # three times 0.33 is the whole
_EXAMPLE = "as in train=0.8,val=0.1,test=0.1"


def parse_shares(given: str | Mapping[str, float]) -> dict[str, float]:
    """They add up to 1. The largest comes first, so that their order as given does not matter."""
    if isinstance(given, str):
        parts = [part.partition("=")[::2] for part in re.split("[,;]", given) if part.strip()]
    else:
        parts = [(str(name), str(share)) for name, share in given.items()]
    shares: dict[str, float] = {}
    for name, text in ((name.strip(), text.strip()) for name, text in parts):
        try:
            share = float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
        except ValueError:
            share = math.nan
        if not _NAME.fullmatch(name) or not 0 <= share < math.inf:
            part = printable(f"{name}={text}" if text else name)
            raise UsageError(f"--split: '{part}' is not a name and a share, {_EXAMPLE}")
        if name in shares:
            raise UsageError(f"--split names {name} twice")
        shares[name] = share
    if len(shares) > MOST_SPLITS:
        raise UsageError(f"--split may name {MOST_SPLITS} splits at most")
    total = math.fsum(shares.values())
    if min(abs(total - 1), abs(total / 100 - 1)) > _ROUNDING:
        raise UsageError(f"--split: the shares add up to {total:g}, and not to 1, {_EXAMPLE}")
    ordered = sorted(shares.items(), key=lambda item: (-item[1], item[0]))
    return {name: round(share / total, 9) for name, share in ordered if share}
