"""`rigfuse check`."""

from .common import RigFile, show, table


def command(rig_file: RigFile) -> None:
    """Validate a rig file, and list what it would publish. Touches no instrument."""
    from ..config import load_rig

    rig = load_rig(rig_file)
    origins = {name: channel.device or "recordings only" for name, channel in rig.channels.items()}
    for step in rig.plan.steps:
        origins |= {name: rig.models[step.model.name]["kind"] for name, _ in step.outputs.values()}
    show(
        table(
            "value", "unit", "from", rows=[(n, unit.text, origins[n]) for n, unit in rig.plan.units.items()]
        )
    )

    used = {name for step in rig.plan.steps for name in step.inputs}
    exact = [c.name for c in rig.plan.channels if c.name in used and not c.components and not c.curve]
    if exact:
        print(f"\nTaken as exact, since no uncertainty is stated: {', '.join(exact)}")
    for notice in rig.plan.notices:
        print(f"\n{rig_file}: {notice}")
    outputs = ", ".join(["the journal", *rig.outputs])
    print(f"\n{rig_file} is valid. It scans every {rig.period:g} s into {outputs}.")
