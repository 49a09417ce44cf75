"""The figures that a result offers, each made only when it is asked for."""

import dataclasses
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping

from jfrail.errors import InputError, choices
from jfrail.report.plotting import Plate

# Most kinds have one plate. Some have one for each of a few groups.
Makers = dict[str, Callable[[], list[Plate]]]


@dataclasses.dataclass(frozen=True)
class Catalogue:
    """The kinds of figure of one result.

    Attributes:
        makers: for each kind, the function that makes its plates. The first is the default.
        missing: for a kind that a user may look for in vain, the reason and the remedy.
        uncertain: the kinds of which only their maker can tell whether the result has them.
        caution: a few words that must go with any of the figures.
    """

    makers: Makers
    missing: Mapping[str, str] = dataclasses.field(default_factory=dict)
    uncertain: Collection[str] = ()
    caution: str = ""

    @property
    def kinds(self) -> list[str]:
        return [kind for kind in self.makers if kind not in self.uncertain or self._if_any(kind)]

    def plates(self, kind: str | None) -> list[Plate]:
        """Those of one kind, of which there is at least one."""
        if not self.makers:
            raise InputError("There is nothing to plot, since no fit has estimates. See the status.")
        if kind is None:
            kind = next(iter(self.makers))
        if not isinstance(kind, str):
            raise InputError(f"The kind of figure is a name, not a {type(kind).__name__}. {choices('', self.kinds)}")
        if kind in self.makers and (plates := self.makers[kind]()):
            return plates
        if kind in self.missing:
            raise InputError(f"{self.missing[kind]} {choices('', self.kinds)}")
        raise InputError(f"There is no figure of the kind '{kind}'. {choices(kind, self.kinds)}")

    def all_plates(self) -> Iterator[Plate]:
        """Each under the name of its kind."""
        for kind in self.makers:
            yield from (plate._replace(name=kind) for plate in self._if_any(kind))

    def _if_any(self, kind: str) -> list[Plate]:
        try:
            return self.makers[kind]()
        except InputError:
            if kind in self.uncertain:
                return []
            raise


def ready_made(plates: Iterable[Plate]) -> Makers:
    """For plates that exist already, and have their names."""
    by_name: dict[str, list[Plate]] = {}
    for plate in plates:
        by_name.setdefault(plate.name, []).append(plate)
    return {name: same.copy for name, same in by_name.items()}
