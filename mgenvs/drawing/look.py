"""The colours and the style of every picture."""

import matplotlib

# Okabe and Ito's palette, which people with colour blindness can tell apart.
COLOURS = ("#E69F00", "#56B4E9", "#009E73", "#D55E00", "#0072B2", "#CC79A7", "#F0E442", "#999999")
ORANGE, SKY, GREEN, RED, BLUE, PINK, _, GREY = COLOURS

# Names come from users' files, and a dollar sign in one is not mathematics.
styled = matplotlib.rc_context(
    {
        "text.parse_math": False,
        "font.size": 9,
        "pdf.fonttype": 42,  # publishers refuse the default, Type 3
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.titlelocation": "left",
        "axes.titlesize": 10,
        "legend.frameon": False,
    }
)
