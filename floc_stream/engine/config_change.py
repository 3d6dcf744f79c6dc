"""Which series a change of the rules and windows concerns. The others go on undisturbed."""

from difflib import SequenceMatcher
from typing import NamedTuple

import numpy as np

from floc_stream.engine.config import PipelineConfig
from floc_stream.engine.rules import Matcher, Rule
from floc_stream.engine.table import StateTable


class ConfigChange(NamedTuple):
    slots: np.ndarray
    """The series in memory whose settings or planned windows may differ."""
    kept_pools: dict[int, int]
    """For each rule that both configs have, its old number and its new one."""


def change_between(old: PipelineConfig, new: PipelineConfig, table: StateTable) -> ConfigChange:
    """Every other series gives the same states and events under either config.

    All series are concerned if some depend on others, or if one that was ignored is now watched:
    that has no state which could tell a replay to skip its earlier records.
    """
    if old.contexts or new.contexts or table.ignored is None or _watches_any(new, table.ignored):
        return everything_in(table)
    old_rules, new_rules = ([*each.rules, Rule((), each.detector)] for each in (old, new))
    blocks = SequenceMatcher(None, old_rules, new_rules, autojunk=False).get_matching_blocks()
    kept = {block.a + n: block.b + n for block in blocks for n in range(block.size)}
    # A series stays with its rule, unless that has gone or a new one claims it.
    still_there = set(kept.values())
    claims = [rule for number, rule in enumerate(new.rules) if number not in still_there]
    claims += [Rule(window.patterns, None) for window in {*old.windows} ^ {*new.windows}]
    is_concerned = ~np.isin(table.notes["pool"], list(kept))
    is_concerned |= Matcher(claims).first_rules(table.keys) < len(claims)
    return ConfigChange(np.flatnonzero(is_concerned), kept)


def everything_in(table: StateTable) -> ConfigChange:
    return ConfigChange(np.arange(len(table)), {})


def _watches_any(config: PipelineConfig, keys: set[bytes]) -> bool:
    return None in config.ignoring_rules(list(keys))
