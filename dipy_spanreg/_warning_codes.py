"""Every check, by the code of its `Notice`: its outcome, its cause and its remedy."""

import enum
from functools import partial
from typing import NamedTuple


class Outcome(enum.StrEnum):
    """What happens when a check finds its fault."""

    CORRECT = "correct"  # The result would be wrong, and we know what is right.
    STOP = "stop"  # It would clearly be wrong, and we cannot correct it.
    WARN = "warn"  # It is right but limited, or the evidence is weak.


class Check(NamedTuple):
    """One row of the manual's table."""

    outcome: Outcome
    cause: str
    remedy: str


_correct, _stop, _warn = (partial(Check, outcome) for outcome in Outcome)

_FILES = {
    "dicom_conversion": _warn(
        "dcm2niix reported a problem as it converted the DICOM files.",
        "Check that the export is complete.",
    ),
    "echoes_swapped": _stop(
        "The decays fit clearly better if some early echoes are swapped.",
        "Put the volumes in the order of their echo times.",
    ),
    "fewer_echoes_than_train": _warn(
        "The scan has fewer echoes than the EchoTrainLength in its sidecar.",
        "Check that no echo was lost in the export.",
    ),
    "gradient_echo": _warn(
        "The files say that the scan is a gradient echo, which decays by T2*.",
        "Do not compare its MWF with that of a spin echo.",
    ),
    "late_start": _warn(
        "The first stored echo is not the first of its train.",
        "Check that no earlier echo was lost.",
    ),
    "outlier_echo": _stop(
        "An echo of an array that was given to process does not follow the decay.",
        "Leave it out of the data and the echo times.",
    ),
    "outlier_kept": _warn(
        "A volume does not follow the decay, and --keep_volumes kept it.",
        "Look at that volume. If it is not an echo, remove it or drop --keep_volumes.",
    ),
    "real_images": _warn(
        "The files hold the real part of the signal, and not its magnitude.",
        "Make sure that their phase was corrected.",
    ),
    "rescaled_echoes": _stop(
        "Each echo was scaled to its own maximum, so the decay is lost.",
        "Export the scan again with one scale for all echoes.",
    ),
    "signal_rises": _stop(
        "The signal does not fall steadily from echo to echo.",
        "Check that the volumes are one echo train, in order.",
    ),
    "times_contradict": _stop(
        "The sidecar's echo time differs from the first one that you gave.",
        "Correct your times, or add --override_sidecars if they are right.",
    ),
    "times_from_settings": _warn(
        "The scan has no echo times, so it got those of the saved settings.",
        "Check that both scans have one protocol.",
    ),
    "times_in_ms": _correct(
        "The sidecar's echo times are too large for seconds, and were read as ms.",
        "Check the times in the report.",
    ),
    "times_overridden": _warn(
        "--override_sidecars replaced the echo times of the files.",
        "Check the times in the report.",
    ),
    "unknown_echo_kind": _warn(
        "The sidecar could mean spin echoes or gradient echoes.",
        "If they are gradient echoes, add --kernel exponential.",
    ),
    "volume_left_out": _correct(
        "A volume that is not an echo, such as a T2 map, was left out.",
        "If it is an echo, add --keep_volumes.",
    ),
    "volumes_sorted": _correct(
        "The volumes were not in the order of their echo times, and were sorted.",
        "Check the residual in the report.",
    ),
}
_PROTOCOL = {
    "few_echoes": _warn(
        "There are too few echoes to tell myelin water from other water.",
        "Acquire 32 or more. Look at the fitted curves before you use the MWF.",
    ),
    "large_lambda": _warn(
        "The λ set has values that smooth a brain's distribution far too much.",
        "Use the default set.",
    ),
    "late_first_echo": _warn(
        "Most myelin water has decayed before the first echo.",
        "Use a protocol whose first echo is at about 10 ms.",
    ),
    "no_epg": _warn(
        "Plain exponentials were fitted, so stimulated echoes can bias the MWF.",
        "Give evenly spaced echoes, or the train's --echo_spacing.",
    ),
    "short_grid": _warn(
        "The T2 grid starts close to the top of the myelin window.",
        "Lower the start of --t2_range.",
    ),
    "short_train": _warn(
        "The echo train ends too early to tell myelin water from other water.",
        "Use a protocol with later echoes.",
    ),
}
_ACQUISITION = {
    "angle_given_in_2d": _warn(
        "A flip angle or a B1 map was given for a 2-D scan, which biases its MWF.",
        "Leave it out, so that the angle is fitted.",
    ),
    "missing_first_echo": _stop(
        "The decays fit better if the first volume is the second echo.",
        "Give --first_echo, or export the missing echo.",
    ),
    "motion": _warn(
        "The scan has strong ghosts. Motion lowers the MWF.",
        "Exclude the scan, or take ghosting as a covariate.",
    ),
    "other_coils": _warn(
        "The scan's noise floor differs from that of its study.",
        "Check that it had the same coil and reconstruction.",
    ),
    "other_pulses": _warn(
        "The scan clearly fits other pulses than those of its study.",
        "Check its protocol. If that differs, fit it on its own.",
    ),
    "reduced_angles": _warn(
        "The refocusing flip angles are reduced, and the first ones may be larger.",
        "Give the protocol's angles to --flip_angles.",
    ),
    "uncertain_pulses": _warn(
        "Other pulses fit about as well, and move the mean MWF by over 0.02.",
        "Give your pulses, or compare only maps that share them.",
    ),
}
_FIT = {
    "bad_map": _correct(
        "A given map of σ or of the angle is invalid in many voxels.",
        "Check that map. Its invalid values were estimated.",
    ),
    "below_window": _warn(
        "Some water has a T2 below the myelin window, and is in no map.",
        "Lower the start of --myelin_window.",
    ),
    "clipped": _correct(
        "Early echoes were cut off at a ceiling. Means exclude those voxels.",
        "Export the scan again with a lower image scale.",
    ),
    "cut_off": _warn(
        "The top of the myelin window runs through a peak of the spectrum.",
        "Fit the whole study with the window that the warning names.",
    ),
    "denoiser_blurs": _warn(
        "Anatomy shows in what the denoiser removed.",
        "Compare with a fit that has --denoise off.",
    ),
    "grid_edge": _warn(
        "Water piles up at the shortest T2 of the grid.",
        "Lower the start of --t2_range, and look at the first echo.",
    ),
    "gross_misfit": _stop(
        "The typical decay is off its fitted curve by over 4 % and 4 σ at some echo.",
        "Check the cause that the error names, such as the echo times or the pulses.",
    ),
    "interval_denoiser": _correct(
        "Intervals do not hold after NESMA, MP-PCA or --gibbs, so a run makes none.",
        "Use --denoise pooled, or no denoising.",
    ),
    "interval_method": _correct(
        "After pooling, intervals hold only for SpanReg, so a run makes no others.",
        "Use the default method.",
    ),
    "interval_profile": _warn(
        "Intervals leave out the uncertainty of a slice profile.",
        "Read the range of the mean MWF in the report too.",
    ),
    "low_angle": _warn(
        "The fitted flip angle is very low, or at the end of its range.",
        "Check that the echoes are in order, and that the first is not missing.",
    ),
    "low_rank": _warn(
        "The echoes seem to vary in too few dimensions to measure myelin water.",
        "Give the scan without denoising, or reconstruct it at a rank of 8 or more.",
    ),
    "low_snr": _warn(
        "The median SNR is under 60, so single voxels are mostly noise.",
        "Use --preset brain, and compare the means of regions.",
    ),
    "main_peak_in_window": _stop(
        "No window was given, and the default one holds the main peak, as at 7 T.",
        "Give --myelin_window, with its top in the valley below the main peak.",
    ),
    "misfit": _warn(
        "The typical decay is far from its fitted curve, which may bias the MWF.",
        "Check the cause that the warning names, such as the echo times.",
    ),
    "no_report": _warn(
        "The report could not be drawn. The maps are not affected.",
        "Run again with --log_level DEBUG to see the cause.",
    ),
    "poor_fit": _warn(
        "Many voxels are fitted poorly.",
        "Check the echo times and any given maps, and look for motion.",
    ),
    "prior_rejected": _warn(
        "The tissue prior does not explain many voxels.",
        "Leave --prior out, or give the model a prior for your tissue.",
    ),
    "subspace_lost": _warn(
        "A plain array cannot tell the fit that the scan is a subspace reconstruction.",
        "Give the result of denoise.pooled to the fit as it is.",
    ),
    "unfitted_voxels": _correct(
        "Some voxels of the mask have no decay, or are not finite.",
        "Check the mask. Those voxels are 0 in the maps, and means exclude them.",
    ),
    "unusual_mwf": _warn(
        "The mean MWF is not that of a brain.",
        "Check the echo times, --t2_range and --myelin_window.",
    ),
}
_REGIONS = {
    "ambiguous_anat": _warn(
        "The masks fit several T1-weighted images equally well, so the first was used.",
        "If they were drawn on another one, give that as --anat.",
    ),
    "anat_not_t1w": _warn(
        "No white matter was found in the structural image.",
        "Give a T1-weighted image as --anat, or give --white_matter.",
    ),
    "anat_of_other_session": _warn(
        "The session has no T1-weighted image, so that of another one was used.",
        "Check that the brain has not changed between the two.",
    ),
    "doubtful_structural_registration": _warn(
        "The scan matches its structural image poorly.",
        "Look at the overlay. Check that both are of one person.",
    ),
    "doubtful_template_registration": _warn(
        "The scan matches the template poorly.",
        "Look at the overlay. Check the orientation in the header, and the mask.",
    ),
    "other_dipy": _warn(
        "The installed DIPY gives other registrations than version 1.12.",
        "Use one version of DIPY for all scans of a study.",
    ),
    "labels_are_lesions": _warn(
        "The regions of --labels are the lesions, which all regions exclude.",
        "Give the image as --lesions alone, and read lesions.tsv.",
    ),
    "lesion_label_picked": _correct(
        "The lesions were picked from a segmentation, by its label 77 or 99.",
        "Check them in the report, or give a mask of the lesions alone.",
    ),
    "lesions_are_fluid": _stop(
        "Most voxels of the lesion mask have the long T2 of CSF.",
        "Give a mask of the lesions alone.",
    ),
    "lesions_not_bright": _stop(
        "The given lesions are no brighter at late echoes than their neighbours.",
        "Check that the mask is not flipped, and that it is of this visit.",
    ),
    "lesions_outside": _warn(
        "None of the given lesions lies in the scan's mask.",
        "Check that their file is in the space of the scan or of --anat.",
    ),
    "lesions_shifted": _stop(
        "The lesion mask fits the scan clearly better when it is shifted.",
        "Register it to this visit's --anat, or to the scan.",
    ),
    "little_white_matter": _warn(
        "Very few voxels are clearly white matter.",
        "Look at them in the report, and check --anat or --white_matter.",
    ),
    "mask_shape": _warn(
        "The mask that was found does not have the shape of a brain.",
        "Look at it in the report, and give your own as --mask.",
    ),
    "mask_volume": _warn(
        "The mask that was found is too large or too small for a human brain.",
        "Look at it in the report, and give your own as --mask.",
    ),
    "not_white_matter": _stop(
        "The given white matter is too large, or has less myelin than its neighbours.",
        "Give the map of white matter, and not that of another tissue.",
    ),
    "names_missing": _warn(
        "A table of names has no name for most of its image's regions.",
        "Check that each --label_names follows its own atlas.",
    ),
    "other_space": _warn(
        "By its name or its grid, the atlas is in another space than the template.",
        "Give the T1-weighted image of the atlas's space as --template.",
    ),
    "probability_as_labels": _stop(
        "A label image looks like a probability map.",
        "Threshold it to make a mask.",
    ),
    "probability_as_mask": _correct(
        "The mask is a probability map, so the voxels from 0.5 up were fitted.",
        "For another threshold, give a mask of 0 and 1.",
    ),
    "template_without_tissues": _warn(
        "The template does not match MNI152, so there are no rows of tissues.",
        "Give a T1-weighted human template.",
    ),
    "uncertain_space": _warn(
        "The header of a mask or of labels does not show clearly where they lie.",
        "Resample them to the grid of --anat, or give the scan its real affine.",
    ),
}
_STUDY = {
    "capped_value": _warn(
        "An age such as 89+ was counted as 89.",
        "Give the true age, if you may.",
    ),
    "category_of_one": _warn(
        "Only one person has some value of a column of categories.",
        "Correct it if it is a slip. Otherwise, merge it with another category.",
    ),
    "controls_lack_covariate": _warn(
        "The controls do not show the effect of a covariate, such as one site's.",
        "Leave that covariate out to get those people's z-scores.",
    ),
    "groups_differ_in_motion": _warn(
        "One group has more ghosting. Motion lowers the MWF.",
        "Exclude the worst scans, or take ghosting as a covariate.",
    ),
    "groups_differ_in_protocol": _warn(
        "The groups have different shares of the scanners or the voxel sizes.",
        "Take protocol as a covariate, or compare within one protocol.",
    ),
    "groups_differ_in_settings": _warn(
        "The groups differ in estimated pulses or coils, or in accepted settings.",
        "Fit all scans in one run, which gives each protocol one acquisition.",
    ),
    "groups_differ_in_snr": _warn(
        "One group has a clearly lower SNR, which changes the MWF.",
        "Check that the finding stays with scan_snr as a covariate.",
    ),
    "dataset_not_found": _warn(
        "The BIDS dataset was not found, so the covariates are those of the last run.",
        "Run the group level with the dataset's new path.",
    ),
    "duplicate_results": _correct(
        "Two folders hold results of one scan, so only one of them is used.",
        "Move the copy out of the output folder.",
    ),
    "missing_from_table": _warn(
        "A cohort's table lacks the scans that have no regions or no lesion mask.",
        "Fit all scans with the same flags.",
    ),
    "no_participant_row": _warn(
        "A table of participants or sessions has no row for some scans.",
        "Add their rows, or correct their IDs.",
    ),
    "scan_left_out": _correct(
        "A scan was stopped, or its results are missing or edited, so it is left out.",
        "Do what the warning says, or name the scan in excluded.tsv.",
    ),
    "earlier_method": _warn(
        "Some results were made by a method that has since been corrected.",
        "Repeat their command with --force.",
    ),
    "lesions_dropped": _stop(
        "A later mask marks almost none of the lesions of an earlier visit.",
        "Give a mask of all lesions at that visit, and not only of the new ones.",
    ),
    "covariate_overlaps": _warn(
        "A covariate nearly follows from what is tested, so the effect is much less "
        "certain.",
        "Check that the covariate is needed. A null result then says little.",
    ),
    "groups_pooled": _warn(
        "The people who are not controls have several values, and were pooled.",
        "Use --model to test one group against another.",
    ),
    "missing_visit": _correct(
        "A person lacks one of the two visits of a change, and was left out.",
        "Restore that visit, if it exists.",
    ),
    "slope_at_mean": _warn(
        "The model is not a straight line in the tested column, so the slope is that "
        "at its mean.",
        "Look at the curve on the page, or test the squared term.",
    ),
    "no_baseline": _correct(
        "A person's first visit is excluded or missing, so the person was left out.",
        "Restore that visit, or name one session with --session.",
    ),
    "no_white_matter": _warn(
        "No scan has a mask of white matter, so regions are compared as a whole.",
        "Give --anat or --white_matter. Atrophy lowers the mean of a whole region.",
    ),
    "not_comparable": _stop(
        "The scans of a comparison differ in method, settings or regions, or one is a "
        "copy, failed a check or was replaced in its dataset.",
        "Do what the error says, which is mostly to fit all scans with --force.",
    ),
    "overruled_scan": _warn(
        "A model uses a scan that was fitted only because of --accept.",
        "See whether the finding holds without it.",
    ),
    "not_in_template": _warn(
        "Some scans have no white matter in the template's space.",
        "Repeat their command with --space MNI.",
    ),
    "scan_file_gone": _warn(
        "A scan's file is gone while others are there. Its results still count.",
        "If the scan has left the study, name it in excluded.tsv.",
    ),
    "several_protocols": _warn(
        "The scans differ in scanner, voxel size, or estimated pulses or coils.",
        "Check that each group has a similar share of each protocol.",
    ),
    "several_runs": _warn(
        "A session has several scans, and the first by name was compared.",
        "To use another one, name the first in excluded.tsv.",
    ),
    "too_few_people": _warn(
        "There are too few people for an effect, or too few controls for z-scores.",
        "Add people, or use fewer covariates.",
    ),
    "visit_order_unknown": _stop(
        "Dates and names do not settle the order of visits. --accept cannot help.",
        "Give every visit a date such as 2024-01-31, in a column `acq_time`.",
    ),
    "visits_do_not_match": _warn(
        "Two visits of one person could not be registered to each other.",
        "Check that both scans are of that person.",
    ),
}
WARNINGS = {
    "The files": _FILES,
    "The protocol": _PROTOCOL,
    "The acquisition": _ACQUISITION,
    "The fit": _FIT,
    "Masks and regions": _REGIONS,
    "A study": _STUDY,
}
CHECKS = {code: x for group in WARNINGS.values() for code, x in group.items()}
STOPS = {code for code, check in CHECKS.items() if check.outcome is Outcome.STOP}
# These depend on the protocol or the command, so a cohort shows each of them only once.
OF_WHOLE_STUDY = {
    *_PROTOCOL,
    *("gradient_echo", "late_start", "real_images", "unknown_echo_kind"),
    *("times_from_settings", "times_in_ms", "times_overridden"),
    *("fewer_echoes_than_train", "volumes_sorted", "other_dipy"),
    *("interval_denoiser", "interval_method", "interval_profile"),
    *("angle_given_in_2d", "reduced_angles", "uncertain_pulses"),
    *("names_missing", "other_space", "template_without_tissues"),
}
