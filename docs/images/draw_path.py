"""Draw path.png from the demo's result: ``jaxlevy demo --out DIR; python docs/images/draw_path.py DIR``."""

import sys
from pathlib import Path

import matplotlib.pyplot as plt

import jaxlevy as jl

idata = jl.load(sys.argv[1])
figure, axes = plt.subplot_mosaic("PP;EF", figsize=(10, 6), layout="constrained")
jl.plot_path(idata, axes["P"])
jl.plot_errors(idata, axes["E"])
jl.plot_forecast(jl.forecast(idata), axes["F"])
figure.savefig(Path(__file__).with_name("path.png"), dpi=120)
