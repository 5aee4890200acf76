"""Physical constants that several packages use."""

ZERO_DEGC_K = 273.15
ROOM_K = ZERO_DEGC_K + 25
DAY_S = 86_400
