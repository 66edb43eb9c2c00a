"""Rigs with a `gas` model."""

from rigfuse.config import Readings
from rigfuse.fusion import Pipeline

from .rigs import rig_of

LEAN = "{ methane = 94, ethane = 4, nitrogen = 2 }"
ONE_POINT = {"p": 6, "t": 20}


def gas(composition=LEAN, more="", unit="MPa", u_p=0.006, u_t=0.2, before=""):
    return rig_of(f"""
        {before}
        [channels.p]
        unit = "{unit}"
        u = {u_p}
        [channels.t]
        unit = "degC"
        u = {u_t}
        [models.gas]
        kind = "gas"
        pressure = "p"
        temperature = "t"
        composition = {composition}
        {more}
    """)


def chromatograph(u=0.0):
    channels = f'[channels.c1]\nunit = "%"\n[channels.c2]\nunit = "mol%"\nu = {u}'
    return gas('{ methane = "c1", ethane = "c2", nitrogen = 2 }', before=channels)


def quantities(rig, **raw):
    return Pipeline(rig.plan).evaluate(Readings.of([[raw[name]] for name in rig.channels])).context
