"""Draw docs/images/frontier.png."""

from pathlib import Path

import censreg as cs

life = cs.Weibull.dist(shape=2, scale=1000)
figure = cs.planning.plot_frontier(cs.planning.frontier(life, 20, 8, at=0.9)).figure
figure.set_size_inches(6, 3.6)
figure.savefig(Path(__file__).parents[1] / "images" / "frontier.png", dpi=100)
