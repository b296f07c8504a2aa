"""What follows from one interpreted pass: its migrated image, its signs of uneven flow, and its part of the maps."""

from geophysics.petrophysics import Relation
from interpretation.methods.timelapse.products.imaging import ZeroOffsetSection, migrated_result
from interpretation.methods.timelapse.products.interpreted_pass import InterpretedPass
from interpretation.methods.timelapse.products.maps import CycleMap, MapProfile
from interpretation.methods.timelapse.products.uneven_flow import FlowFeatures, matches
from survey_model.results import Result
from survey_model.section import Layout


def derive(
    interpreted: InterpretedPass,
    known: dict[str, FlowFeatures],
    cycle_map: CycleMap,
    layout: Layout,
    migration: str,
    relation: Relation,
    retaken: bool,
) -> tuple[FlowFeatures, list[Result]]:
    """Return the line's features after this pass, and the results. The pass is added to `cycle_map`.

    `known` has each line's features before this pass. A `retaken` pass replaces one of the same cycle.
    """
    name, cycle = interpreted.section.profile, interpreted.section.cycle
    stacked = ZeroOffsetSection.of(interpreted)
    image = stacked.migrate(migration) if stacked and migration != "none" else None
    results = [migrated_result(interpreted, stacked, image)] if stacked and image is not None else []

    features = known.get(name, FlowFeatures()).after(interpreted, stacked, interpreted.baseline or name not in known)
    others = {other: there for other, there in known.items() if other != name and 0 <= cycle - there.cycle <= 1}
    # An empty result is kept only where it has to replace an earlier one.
    found = features.result(interpreted), matches(interpreted, features, others)
    results += [result for result in found if retaken or result.columns["feature"]]

    lines = {profile for profile, kind in layout.profiles.items() if kind == "cop"}
    if len(lines) != 1 and cycle >= cycle_map.cycle:
        results += cycle_map.add(name, cycle, MapProfile.of(interpreted, stacked, image, relation), lines)
    return features, results
