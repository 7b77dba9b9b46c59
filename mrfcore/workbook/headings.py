"""Headings with units for the columns of the notebooks' tables. Saved tables keep the names."""

from mrfcore.workbook.sources import ERRORS

COST_UNIT = "ms √s"
_TIMES = {name: name.removesuffix("_ms").replace("_", " ") for name in ERRORS}

HEADINGS = {
    **{name: f"{time} error (ms)" for name, time in _TIMES.items()},
    **{f"q_{time.replace(' ', '_')}": f"q, {time}" for time in _TIMES.values()},
    "anisa": "ANISA",
    "anisa-log": "ANISA on the log of the cost",
    "cmaes": "CMA-ES",
    "gradient": "gradient descent",
    "lbfgsb": "L-BFGS-B",
    "slsqp": "SLSQP",
    "ssmc": "SSMC",
    "best": f"lowest cost ({COST_UNIT})",
    "bound": "the speed-up is",
    "cost": f"cost ({COST_UNIT})",
    "duration_s": "duration (s)",
    "max_flip_deg": "largest flip angle (deg)",
    "min_magnitude": "mean signal / m0",
    "n_pulses": "pulses",
    "sd": "standard deviation",
    "sigma": "noise level",
    "T1_sd_ms": "SD of T1 (ms)",
    "T2_sd_ms": "SD of T2 (ms)",
    "w_csf": "CSF weight",
    "w_mag": "magnitude weight",
    "w_t2": "T2 weight",
}
