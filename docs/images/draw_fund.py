"""Draw fund.png from the example in funds.md: ``python docs/images/draw_fund.py``."""

import re
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.ticker import PercentFormatter

from jaxlevy.analysis.performance import drawdowns
from jaxlevy.report.plots import END, EXTREME, REPORTED
from jaxlevy.results.draws import Draws

HERE = Path(__file__).parent
example: dict[str, Any] = {}
exec(re.findall(r"```python\n(.*?)```", (HERE.parent / "funds.md").read_text(), re.DOTALL)[0], example)
months = example["months"]
drawn = example["drawn"]
ends = Draws.of(example["idata"]).with_paths().ends()[:, 1:]
lower, median, upper = np.quantile(-drawdowns(ends), [0.05, 0.5, 0.95], axis=0)

figure, ax = plt.subplots(figsize=(9, 2.9), layout="constrained")
ax.plot(months, -drawdowns(drawn.data.end), color=REPORTED, lw=1.2, label="reported")
ax.fill_between(months, lower, upper, color=END, alpha=0.25, lw=0)
ax.plot(months, median, color=END, label="jaxlevy's estimate, with its 90% interval")
ax.plot(months, -drawdowns(drawn.path[:, 0]), ".", color=EXTREME, ms=4, label="the truth, which it never saw")
ax.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
ax.spines[["top", "right"]].set_visible(False)
ax.set_title("The drawdown of a simulated fund whose reports lag", loc="left", pad=22)
ax.legend(frameon=False, ncols=3, loc="lower left", bbox_to_anchor=(0, 1), borderaxespad=0, borderpad=0.1)
figure.savefig(HERE / "fund.png", dpi=130)
