"""Water content against depth and time from radar in boreholes, and the water balance (Strobach 2013)."""

from interpretation.methods.borehole.method import BoreholeMethod

METHOD = BoreholeMethod
