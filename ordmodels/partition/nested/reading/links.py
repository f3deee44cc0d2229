"""The link of each node of a choice model."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ordmodels.core.links import Link, Logit, get_link
from ordmodels.errors import InputError, counted
from ordmodels.partition.nested.kernel.likelihood import Choices, Runs
from ordmodels.partition.nested.kernel.odds import Odds
from ordmodels.partition.nested.reading.cases import Cases
from ordmodels.partition.nested.reading.utilities import check_nest_names
from ordmodels.stored import Stored

ROOT = "root"


class _Node(NamedTuple):
    """A choice among options: its link, and the option that the others are compared with."""

    link: Link
    reference: int
    reference_name: str


@dataclass
class NodeLinks(Stored, tag="nested.links"):
    """Links that are not all the logit. With no nests, all alternatives count as one nest."""

    #: The link of the choice among nests, and the reference nest.
    root: Link
    reference: int
    #: Each nest's link, and its reference alternative.
    links: list[Link]
    bases: list[int]

    @classmethod
    def read(cls, option: object, cases: Cases, reference: int) -> NodeLinks | None:
        """From one link, or a dict of nodes and links. None if every choice is by the logit."""
        root, *links = _link_of_each_node(option, cases)
        nests = list(cases.nests.values())
        if not nests:
            links = [root]
            root = Logit()
            nests = [list(range(len(cases.alternatives.levels)))]
        in_use = [link for link, members in zip(links, nests, strict=True) if len(members) > 1]
        if all(link == Logit() for link in (root, *in_use)):
            return None
        bases = [reference if reference in members else members[-1] for members in nests]
        return cls(root, bases.index(reference), links, bases)

    def nodes(self, cases: Cases) -> dict[str, tuple[Link, str]]:
        """Each node that has a choice to make: its link, and the name of its reference."""
        labels = [str(cases.alternatives.levels[base]) for base in self.bases]
        if not cases.nests:
            return {ROOT: (self.links[0], labels[0])}
        names = list(cases.nests)
        nodes = {ROOT: (self.root, f"nest {names[self.reference]}")}
        for name, link, label in zip(names, self.links, labels, strict=True):
            if len(cases.nests[name]) > 1:
                nodes[f"nest {name}"] = (link, label)
        return nodes

    def apply(self, choices: Choices, alternative: np.ndarray, cases: Cases) -> None:
        """Give the choices their links. `alternative` has the code of each of their rows."""
        nests = [
            _Node(link, base, repr(cases.alternatives.levels[base]))
            for link, base in zip(self.links, self.bases, strict=True)
        ]
        choices.within = _odds(choices.groups, choices.nest, alternative, nests)
        if cases.nests:
            name = list(cases.nests)[self.reference]
            root = _Node(self.root, self.reference, f"the nest {name!r}")
            all_at_the_root = np.zeros(len(choices.cases.starts), dtype=np.intp)
            choices.between = _odds(choices.cases, all_at_the_root, choices.nest, [root])


def _link_of_each_node(option: object, cases: Cases) -> list[Link]:
    """The link of the root, followed by that of each nest."""
    names = [ROOT, *cases.nests]
    if not isinstance(option, Mapping):
        return [get_link(option)] * len(names)
    if ROOT in cases.nests:
        raise InputError(f"In link=, {ROOT!r} is the choice of nest. Rename that nest.")
    check_nest_names("link", option, names, "nodes")
    given = {str(name): link for name, link in option.items()}
    return [get_link(given.get(name, "logit")) for name in names]


def _odds(runs: Runs, node_of_run: np.ndarray, option: np.ndarray, nodes: list[_Node]) -> Odds:
    """The odds within runs, from each run's node and each row's option."""
    reference_row = runs.starts.copy()
    has_a_choice = np.bincount(runs.of) > 1
    parts = []
    for position, node in enumerate(nodes):
        if node.link == Logit():
            continue
        own_runs = (node_of_run == position) & has_a_choice
        own_rows = own_runs[runs.of]
        references = np.flatnonzero(own_rows & (option == node.reference))
        absent = int(own_runs.sum()) - len(references)
        if absent:
            raise InputError(
                f"The {node.link.name} link compares each option with {node.reference_name}, which "
                f"is not on offer in {counted(absent, 'case')}. Fit with a reference= that every "
                "case has, or with the logit link."
            )
        reference_row[runs.of[references]] = references
        parts.append((node.link, np.flatnonzero(own_rows & (option != node.reference))))
    return Odds(reference_row[runs.of], parts)
