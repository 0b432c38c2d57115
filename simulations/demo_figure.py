"""Redraw the README's figure from the demo."""

from matplotlib.figure import Figure

from simulations.runner import ROOT
from tedma_flwr import demo_network, simulate
from tedma_flwr.figures import plot_site_curves

if __name__ == "__main__":
    network, figure = demo_network(), Figure(figsize=(8, 3.4), layout="constrained")
    ax = plot_site_curves(simulate(network.frame, **network.arguments), "systolic_bp", ax=figure.subplots())
    ax.set(xlabel="Systolic pressure before treatment, mmHg", ylabel="Further fall with the new drug, mmHg")
    figure.savefig(ROOT / "docs" / "figures" / "demo.png", dpi=110)
