"""One ServerApp that trains with FedAvg and then estimates effects. Its nodes run clients/mounted.py."""

from pathlib import Path

import numpy as np
from flwr.app import ArrayRecord, Context
from flwr.serverapp import Grid, ServerApp
from flwr.serverapp.strategy import FedAvg

from strategies import target

app = ServerApp()


@app.main()
def main(grid: Grid, context: Context) -> None:
    """Your own training, unchanged, and then the target's part on the same grid."""
    # FedAvg would wait for its minimum of nodes without limit, so it asks only for those that are there.
    fedavg = FedAvg(fraction_evaluate=0, min_train_nodes=0, min_available_nodes=0)
    trained = fedavg.start(grid, ArrayRecord([np.zeros(2)]), 1, float(context.run_config["tedma-timeout"]))
    target.main(grid, context)
    np.save(Path(str(context.run_config["tedma-out"]), "fedavg.npy"), trained.arrays.to_numpy_ndarrays())
