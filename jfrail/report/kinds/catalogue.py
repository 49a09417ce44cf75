"""The figures that a result offers, each made only when it is asked for."""

import dataclasses
from collections.abc import Callable, Iterable, Iterator, Mapping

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
        caution: a few words that must go with any of the figures.
    """

    makers: Makers
    missing: Mapping[str, str] = dataclasses.field(default_factory=dict)
    caution: str = ""

    def plates(self, kind: str | None) -> list[Plate]:
        """Those of one kind, of which there is at least one."""
        if not self.makers:
            raise InputError("There is nothing to plot, since no fit has estimates. See the status.")
        if kind is None:
            kind = next(iter(self.makers))
        if not isinstance(kind, str):
            raise InputError(f"The kind of figure is a name, not a {type(kind).__name__}. {choices('', self.makers)}")
        if kind not in self.makers:
            reason = self.missing.get(kind, f"There is no figure of the kind '{kind}'.")
            raise InputError(f"{reason} {choices('' if kind in self.missing else kind, self.makers)}")
        plates = self.makers[kind]()
        if not plates:
            raise InputError(f"The data are too few for a figure of the kind '{kind}'. {choices('', self.makers)}")
        return plates

    def all_plates(self) -> Iterator[Plate]:
        """Each under the name of its kind. A kind that turns out not to suit the data is passed over."""
        for kind, make in self.makers.items():
            try:
                plates = make()
            except InputError:
                continue
            yield from (plate._replace(name=kind) for plate in plates)


def ready_made(plates: Iterable[Plate]) -> Makers:
    """For plates that exist already, and have their names."""
    by_name: dict[str, list[Plate]] = {}
    for plate in plates:
        by_name.setdefault(plate.name, []).append(plate)
    return {name: same.copy for name, same in by_name.items()}
