"""What the paper prints, digit for digit, and where it is wrong.

C. D'Apice, A. Dudin, S. Dudin and R. Manzo, AIMS Mathematics 10(2), 2025, 3095-3123. doi:10.3934/math.2025144
"""

from pathlib import Path

import pandas as pd

FIRST_BAND = {"lower_1": 5, "upper_1": 10}
TABLES = {1: ("mean_users", 3), 2: ("p_loss", 4)}  # the measure, and the decimals of a cell
LAST_TABLE_COLUMN = 20

# Figures 2 to 17 lie over the second band, with the first one fixed. The others have no hysteresis.
_OVER_THE_SECOND_BAND = (
    *("mean_users", "mean_waiting", "p_regime[1]", "p_regime[2]", "p_regime[3]", "switch_rate"),
    *("p_blocked", "node_p_blocked[1]", "node_p_blocked[2]", "node_p_blocked[3]"),
    *("p_abandoned", "node_p_abandoned[1]", "node_p_abandoned[2]", "node_p_abandoned[3]", "p_loss", "revenue"),
)
SECOND_BAND_FIGURES = dict(enumerate(_OVER_THE_SECOND_BAND, start=2))
NO_HYSTERESIS_FIGURES = {18: "p_blocked", 19: "p_abandoned", 20: "revenue"}
FIGURES = SECOND_BAND_FIGURES | NO_HYSTERESIS_FIGURES

ARRIVAL_RATE = "4.8606"
ARRIVAL_TYPES = {
    "rate": ("1.6103", "1.7108", "1.5395"),
    "scv": ("1.77393", "2.05727", "1.16264"),
    "lag1_correlation": ("0.181652", "0.148899", "0.0462668"),
}
OPTIMA = {
    "first band fixed": ((5, 10, 15, 20), "5.19909"),
    "no hysteresis": ((0, 0, 15, 15), "5.13969"),
    "all policies": ((0, 2, 13, 18), "5.31252"),
}
LOSS_EXTREMES = {"least": ((5, 10, 11, 11), "0.07887"), "most": ((5, 10, 39, 39), "0.23454")}
SECOND_BAND_POLICIES = 465

CORRECT_WITHOUT_HYSTERESIS = (0, 0, 14, 14)
CORRECT_SECOND_BAND_POLICIES = 29 * 30 // 2
ROUNDED_CELLS = {(1, 13, 36), (1, 20, 37)}  # table, lower_2, upper_2
SHORTENED_CELLS = {(2, 12, 24)}
CORRECTIONS = {
    1: "The best policy without hysteresis is printed as (0, 15). Its printed revenue belongs to (0, 14), the optimum.",
    2: "The variation and correlation printed for types 1, 2 and 3 are those of the whole flow, type 1 and type 2. "
    "The coefficient of variation is the squared one.",
    3: "With the first band fixed there are 435 policies, not 465.",
    4: "Tables 1 and 2 cut digits off instead of rounding. Two cells of Table 1 are rounded up, "
    "and one of Table 2 has lost its last digit.",
}


def read_tables() -> pd.DataFrame:
    """A row for each policy of Tables 1 and 2. The cells stay text, which keeps their digits."""
    return pd.read_csv(Path(__file__).with_name("tables.csv"), dtype={name: str for name, _ in TABLES.values()})
