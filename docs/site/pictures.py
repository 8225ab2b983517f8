"""Draw the picture of each worked example into `docs/`: `python docs/site/pictures.py`."""

import re
import runpy
import warnings
from pathlib import Path

import matplotlib.pyplot as plt

DOCS = Path(__file__).resolve().parents[1]


def save(name):
    plt.gcf().set_size_inches(7, 3.6)
    plt.savefig(DOCS / f"{name}.png", dpi=90, bbox_inches="tight")
    plt.close("all")


plt.switch_backend("agg")
warnings.filterwarnings("ignore", "FigureCanvasAgg is non-interactive")
for page in "systems", "rotations", "fitting":
    text = (DOCS / f"{page}.md").read_text(encoding="utf-8")
    exec(re.search(r"^```python\n(.*?)^```", text, re.DOTALL | re.MULTILINE)[1], {})
    save(page)
runpy.run_path(str(DOCS.parent / "examples" / "exported_filter.py"))
save("export")
