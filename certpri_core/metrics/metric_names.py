"""The figures by which ranking methods are compared: their keys, and their titles."""

CUTOFFS = (100, 200, 300, 500)
FIGURES = {
    **{f"rauc_{k}": f"RAUC-{k}" for k in (*CUTOFFS, "all")},
    "apfd": "APFD",
    "seconds_per_1000": "Seconds/1,000",
}
