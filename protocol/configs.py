"""All that one process is told before a run: its own data, its peers and the shared settings."""

from typing import Annotated, Literal

from pydantic import Field, TypeAdapter

from wattmesh.model.control import Control
from wattmesh.model.methods import LATEST_METHOD
from wattmesh.model.policies.base import BackEndSetting, FrontEndSetting
from wattmesh.model.sites import COORDINATOR, GRID_OPERATOR, Frozen
from wattmesh.model.timeline import Timeline
from wattmesh.protocol.messages import Role

Clock = Literal["simulated", "wall"]


class Run(Frozen):
    """What every party of a run shares."""

    id: str
    scenario: str
    currency: str
    timeline: Timeline
    control: Control
    clock: Clock = "simulated"
    snapshot_slots: int = 256  # the most that a restarted site has to go through again
    # The one of `model.methods` that it began with. Files of format 1 name none.
    method: Annotated[int, Field(ge=1, le=LATEST_METHOD)] = 1
    epoch: int = 0  # how often the scenario has been changed
    epoch_slot: int = 0  # this epoch begins no sooner


class Edge(Frozen):
    """A link (from a front end) or a tie, without its costs."""

    source: str
    target: str
    capacity_mw: float


class FrontEndConfig(Frozen):
    role: Literal["front_end"] = "front_end"
    run: Run
    setting: FrontEndSetting
    first_slot: int = 0  # of its accounts, if it was added to the run

    @property
    def name(self) -> str:
        return self.setting.site.name

    def peers(self) -> dict[str, Role]:
        back_ends: dict[str, Role] = {link.back_end: "back_end" for link in self.setting.links}
        return {COORDINATOR: "coordinator", **back_ends}


class BackEndConfig(Frozen):
    role: Literal["back_end"] = "back_end"
    run: Run
    setting: BackEndSetting
    promised: tuple[str, ...] = ()  # its front ends that have a deadline
    first_slot: int = 0

    @property
    def name(self) -> str:
        return self.setting.site.name

    def peers(self) -> dict[str, Role]:
        found: dict[str, Role] = {COORDINATOR: "coordinator"}
        for link in self.setting.links:
            found[link.front_end] = "front_end"
        if self.setting.ties:
            found[GRID_OPERATOR] = "grid_operator"
        return found


class GridOperatorConfig(Frozen):
    role: Literal["grid_operator"] = "grid_operator"
    run: Run
    ties: tuple[Edge, ...]
    first_slot: int = 0

    @property
    def name(self) -> str:
        return GRID_OPERATOR

    def peers(self) -> dict[str, Role]:
        ends: dict[str, Role] = {end: "back_end" for t in self.ties for end in (t.source, t.target)}
        return {COORDINATOR: "coordinator", **ends}


class CoordinatorConfig(Frozen):
    role: Literal["coordinator"] = "coordinator"
    run: Run
    agents: dict[str, Role]
    links: tuple[Edge, ...]
    ties: tuple[Edge, ...]
    # On the simulated clock, how many pulses without progress stop the run.
    patience_pulses: int = 120

    @property
    def name(self) -> str:
        return COORDINATOR

    def peers(self) -> dict[str, Role]:
        return dict(self.agents)


SiteConfig = FrontEndConfig | BackEndConfig
Config = FrontEndConfig | BackEndConfig | GridOperatorConfig | CoordinatorConfig
CONFIG: TypeAdapter[Config] = TypeAdapter(Annotated[Config, Field(discriminator="role")])


def first_slot_of(config: Config) -> int:
    return 0 if config.role == "coordinator" else config.first_slot
