"""Draw the pictures of bayes.md, prediction.md and studies.md from their first examples."""

import re
from pathlib import Path

from matplotlib import pyplot

DOCS = Path(__file__).parents[1]

for page, picture in (("bayes", "bayes-posterior"), ("prediction", "prediction-removed"), ("studies", "studies-rmse")):
    with pyplot.rc_context({"figure.figsize": (6.0, 3.6)}):
        exec(re.search(r"```python\n(.*?)```", (DOCS / f"{page}.md").read_text(encoding="utf-8"), re.DOTALL)[1], {})
    pyplot.savefig(DOCS / "images" / f"{picture}.png", dpi=90)
    pyplot.close("all")
