"""Draw the manual's pictures again: python docs/draw_figures.py

Those of the benchmarks are drawn by their own scripts, which their pages name.
"""

import os
import re
import runpy
from pathlib import Path

import matplotlib.pyplot as plt

DOCS = Path(__file__).resolve().parent
#: Each page, and the pictures that its code blocks make, in their order.
PAGES = {
    "tutorial": ["tutorial_curve", "tutorial_mise"],
    "studies": ["mise_curve"],
    "plots": ["displays"],
    "queries": ["penguins"],
    "inference": ["inference"],
    "columns": ["columns"],
    "weights": ["groups"],
    "prediction": ["trend"],
}
#: The examples whose pictures the manual shows. Each saves its own.
EXAMPLES = [
    "bands",
    "fill_gaps",
    "from_kernel_density",
    "gallery",
    "odd_rows",
    "simulation_output",
    "tuning",
]

plt.switch_backend("agg")
os.chdir(DOCS / "figures")
for page, names in PAGES.items():
    plt.close("all")
    text = (DOCS / f"{page}.md").read_text("utf-8")
    exec("\n".join(re.findall(r"^```python\n(.*?)^```", text, re.M | re.S)), {})
    for number, name in zip(plt.get_fignums(), names, strict=True):
        plt.figure(number).savefig(f"{name}.png", dpi=100)
for example in EXAMPLES:
    runpy.run_path(str(DOCS / "examples" / f"{example}.py"), run_name="__main__")
