"""A plan as the next epoch of a run that is under way."""

from collections.abc import Sequence
from dataclasses import replace

from wattmesh.inputs.plan import Plan, ProcessSpec
from wattmesh.model.sites import GRID_OPERATOR
from wattmesh.protocol.configs import Config, GridOperatorConfig, first_slot_of


def as_epoch(plan: Plan, earlier: Sequence[Config], slot: int, step: int = 1) -> Plan:
    """It begins no sooner than `slot`, and the accounts of an added agent begin there.

    With `step` 0 it stands in for the earlier configurations' own epoch.
    """
    old = {config.name: config for config in earlier}
    run = plan.run.model_copy(update={"epoch": earlier[0].run.epoch + step, "epoch_slot": slot})
    specs = list(plan.specs)
    if GRID_OPERATOR in old and not plan.cluster.ties:  # it stays, in case ties come back
        specs.append(ProcessSpec(GridOperatorConfig(run=run, ties=())))
    agents = {spec.config.name: spec.config.role for spec in specs[1:]}
    for index, spec in enumerate(specs):
        before = old.get(spec.config.name)
        own = (
            {"first_slot": first_slot_of(before) if before else slot}
            if index
            else {"agents": agents}
        )
        specs[index] = replace(spec, config=spec.config.model_copy(update={"run": run, **own}))
    return replace(plan, run=run, specs=tuple(specs))
