"""`tedma demo`."""

from tedma_flwr.cli import options as o
from tedma_flwr.cli.results import run_and_show
from tedma_flwr.cli.terminal import show


def demo(out: o.Out = None) -> None:
    """Run 20 simulated hospitals, where the truth is known."""
    from tedma_flwr import demo_network, simulate

    network = demo_network()
    arguments = network.arguments
    arguments.update(subgroups=["sex", "diabetes", "systolic_bp=150,165"], least_benefit=2)
    result = run_and_show(lambda progress: simulate(network.frame, **arguments, progress=progress), out, False)
    show(
        "",
        f"Error against the true effects of {len(network.true_effect):,} new patients (root mean square, mmHg)",
        f"  {'with borrowing':<25}{network.error_of(result.model):.2f}",
        f"  {'local model':<25}{network.error_of(result.local_model):.2f}",
    )
