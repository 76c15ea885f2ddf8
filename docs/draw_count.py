"""Draws count.png, for methods.md: python docs/draw_count.py"""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

EPSILON = 0.5
BLUE, ORANGE, GREEN, GREY = "#0072b2", "#d55e00", "#009e73", "#777777"

t = np.linspace(-0.5, 2, 1001)
excess = np.maximum(t, 0)
convex, subtracted = excess / EPSILON, np.maximum(t / EPSILON - 1, 0)

figure = Figure(figsize=(10, 3.7), layout="constrained")
left, right = figure.subplots(1, 2, sharey=True)

left.plot([-0.5, 0, np.nan, 0, 2], [0, 0, np.nan, 1, 1], "k", lw=4, label="the count")
left.plot([0], [0], "ko", zorder=5)
left.plot([0], [1], "ko", markerfacecolor="white", zorder=5)
left.plot(t, convex - subtracted, color=BLUE, lw=2, label="direct DC: min(t⁺/ε, 1)")
left.plot(t, excess, "--", color=ORANGE, label="l1: t⁺")
left.plot(t, excess**2, ":", color=GREEN, lw=2, label="one-sided QP: (t⁺)²")
left.set_title("The count, and what stands in for it", loc="left")
left.set_ylabel("charge on one condition")

right.axvspan(0, EPSILON, color=BLUE, alpha=0.08, lw=0)
right.text(EPSILON / 2, 1.2, "the band", ha="center", color=BLUE)
right.plot(t, convex, "--", color=GREY, label="g = t⁺/ε")
right.plot(t, subtracted, ":", color=GREY, lw=2, label="h = (t/ε − 1)⁺")
right.plot(t, convex - subtracted, color=BLUE, lw=2, label="g − h")
right.set_title("A difference of two convex functions", loc="left")

for ax in (left, right):
    ax.set(xlim=(-0.5, 2), ylim=(-0.1, 2.3), yticks=[0, 1, 2])
    ax.set_xticks([0, EPSILON, 1, 2], ["0", "ε", "1", "2"])
    ax.set_xlabel("t, the distance past the limit")
    ax.spines[["top", "right"]].set_visible(False)
left.legend(frameon=False, loc="upper left")
right.legend(frameon=False, loc="lower right")

figure.savefig(Path(__file__).with_name("count.png"), dpi=110, metadata={"Software": None})
