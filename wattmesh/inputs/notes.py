"""What reading a scenario found, which is kept with its results for the report."""

from wattmesh.inputs.scenario import Scenario
from wattmesh.model.frozen import Frozen


class InputNotes(Frozen):
    sources: tuple[str, ...] = ()  # how each series that is not a plain number was read
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    @classmethod
    def of(cls, scenario: Scenario) -> "InputNotes":
        sources = [r.describe() for r in scenario.series_reports if r.format != "constant"]
        for name, feeds in scenario.live.feeds.items():
            sources += [f"{name}.{key}: a live source" for key in feeds]
        return cls(sources=tuple(sources), warnings=scenario.warnings, notes=scenario.notes)
