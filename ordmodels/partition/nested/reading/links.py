"""The link of each node of a choice model."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ordmodels.core.links import Link, Logit, get_link
from ordmodels.errors import InputError, counted
from ordmodels.partition.nested.kernel.likelihood import Choices, Runs
from ordmodels.partition.nested.kernel.odds import Odds
from ordmodels.partition.nested.reading.cases import Cases
from ordmodels.partition.nested.reading.utilities import check_nest_names
from ordmodels.stored import Stored

ROOT = "root"
#: A node's link, and the code and the name of the option that the others are compared with.
_Node = tuple[Link, int, str]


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
        names = [ROOT, *cases.nests]
        if isinstance(option, Mapping):
            if ROOT in cases.nests:
                raise InputError(f"In link=, {ROOT!r} is the choice of nest. Rename that nest.")
            check_nest_names("link", option, names, "nodes")
            given = {str(name): link for name, link in option.items()}
            root, *links = (get_link(given.get(name, "logit")) for name in names)
        else:
            root, *links = [get_link(option)] * len(names)
        nests = list(cases.nests.values())
        if not nests:
            root, links, nests = Logit(), [root], [list(range(len(cases.alternatives.levels)))]
        if root == Logit() and all(
            k == root or len(m) < 2 for k, m in zip(links, nests, strict=True)
        ):
            return None
        bases = [reference if reference in members else members[-1] for members in nests]
        return cls(root, bases.index(reference), links, bases)

    def nodes(self, cases: Cases) -> dict[str, tuple[Link, str]]:
        """Each node that has a choice to make: its link, and the name of its reference."""
        labels = [str(cases.alternatives.levels[j]) for j in self.bases]
        if not cases.nests:
            return {ROOT: (self.links[0], labels[0])}
        own = zip(cases.nests.items(), self.links, labels, strict=True)
        found = {f"nest {n}": (link, label) for (n, m), link, label in own if len(m) > 1}
        return {ROOT: (self.root, f"nest {list(cases.nests)[self.reference]}"), **found}

    def apply(self, choices: Choices, alternative: np.ndarray, cases: Cases) -> None:
        """Give the choices their links. `alternative` has the code of each of their rows."""
        labels = [repr(cases.alternatives.levels[j]) for j in self.bases]
        nodes = list(zip(self.links, self.bases, labels, strict=True))
        choices.within = _odds(choices.groups, choices.nest, alternative, nodes)
        if cases.nests:
            name = f"the nest {list(cases.nests)[self.reference]!r}"
            only = np.zeros(len(choices.cases.starts), dtype=np.intp)
            root = (self.root, self.reference, name)
            choices.between = _odds(choices.cases, only, choices.nest, [root])


def _odds(runs: Runs, node: np.ndarray, option: np.ndarray, nodes: list[_Node]) -> Odds:
    """The odds within runs, from each run's node and each row's option."""
    base, parts = runs.starts.copy(), []
    several = np.bincount(runs.of) > 1
    for k, (link, reference, name) in enumerate(nodes):
        if link == Logit():
            continue
        rows = ((node == k) & several)[runs.of]
        found = np.flatnonzero(rows & (option == reference))
        if absent := int(((node == k) & several).sum()) - len(found):
            raise InputError(
                f"The {link.name} link compares each option with {name}, which is not on offer in "
                f"{counted(absent, 'case')}. Fit with a reference= that every case has, or with "
                "the logit link."
            )
        base[runs.of[found]] = found
        parts.append((link, np.flatnonzero(rows & (option != reference))))
    return Odds(base[runs.of], parts)
