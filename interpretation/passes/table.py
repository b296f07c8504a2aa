"""The table of pass checks, and the sentences that tell an operator about a mishap."""

from survey_model.results import Table

PASS_CHECKS = Table(
    "pass_checks",
    "A row for each pass of each line: what went wrong with it, and how well it repeats the baseline",
    {
        "time_s": "Middle of the pass, UTC",
        "similarity": "Squared correlation of its echoes with the baseline's, at any delay: 1 if equal, 0.3 by chance",
        "nrms": "Normalised RMS difference from the baseline after the corrections, with delays left in: 0 if equal",
        "time_zero_shift_ns": "How much later its first lobe came than the baseline's",
        "gain_ratio": "Its amplitude over the baseline's",
        "slip_m": "The farthest that a trace lay from its recorded position",
        "ringing": "Amplitude of fixed ringing over that of the echoes; 0 if none was found",
        "flags": "The mishaps, joined by ;",
        "note": "What happened, and what was done about it",
    },
)

SENTENCES = {
    "not_same_line": (
        "This pass doesn't match the line's baseline, so it has no values. Pull the line again. "
        "If every repeat is refused, the baseline may be the wrong line: choose another baseline cycle."
    ),
    "no_direct_wave": "No direct wave like the baseline's was found, so this pass wasn't checked. Check the antennas.",
    "reversed_polarity": "The polarity is reversed, and was corrected. Check whether an antenna is turned round.",
    "uncertain_polarity": "The polarity is in doubt, so the intervals are wider. Check whether an antenna is turned round.",
    "reversed_direction": "The line was pulled the other way, and was turned round.",
    "wheel_slip": "The wheel slipped by up to {slip_m:.2f} m, and the traces were moved back.",
    "time_zero_jump": "Time zero jumped by {jump_ns:+.2f} ns, and was corrected.",
    "gain_jump": "The gain changed by a factor of {gain_jump:.2f}, and was corrected.",
    "early_ringing": "An oscillation from before the first arrival was removed. Look for a source of interference.",
    "ringing": "Fixed ringing at {ringing_mhz:.0f} MHz was removed from this pass, and is removed from later ones.",
}
