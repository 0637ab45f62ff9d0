"""Figures. Each is a matplotlib `Figure`, made without pyplot and sized for one column of a paper."""

FIGURE_FORMATS = (".png", ".svg", ".pdf")
