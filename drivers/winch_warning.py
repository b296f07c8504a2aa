"""The warning that a controller's firmware can switch off a winch's motor."""

from survey_model.rig import Rig


def winch_warnings(rig: Rig, driver: object) -> list[str]:
    """`driver` is the rig's motion controller or its class. One that releases its motors has `RELEASES_MOTORS`."""
    winches = [name for name, axis in rig.axes.items() if axis.lifts]
    release = getattr(driver, "RELEASES_MOTORS", None)
    if not (winches and release):
        return []
    return [
        f"a winch can drop its antenna (axis {' and '.join(winches)}): {release}; "
        "fit a brake that holds without power, or a self-locking worm gear"
    ]
