"""The figures, each a function that draws on a Matplotlib figure, and the colours they share."""

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS = "os^Dv<>"
BLUE, ORANGE, GREY = COLOURS[0], COLOURS[1], "#8a8a8a"
BAND = {"color": BLUE, "alpha": 0.2, "linewidth": 0}  # the confidence interval of a curve


def style_of(number: int) -> dict[str, str]:
    """The colour and the marker of one of several series."""
    return {"color": COLOURS[number % len(COLOURS)], "marker": MARKERS[number % len(MARKERS)]}
