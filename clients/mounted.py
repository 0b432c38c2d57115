"""The handler mounted on an app that has its own training and its own way to load data."""

from pathlib import Path

import numpy as np
import pandas as pd
from flwr.app import ArrayRecord, Context, Message, MetricRecord, RecordDict
from flwr.clientapp import ClientApp

from tedma_flwr.flower import mount

app = ClientApp()


@app.train()
def train(message: Message, context: Context) -> Message:
    """Stands for your own training: fit a line to made-up points, so that no patient's data is involved."""
    x, noise = np.random.default_rng(context.node_id).normal(size=(2, 500))
    line = ArrayRecord([np.polyfit(x, 2 * x + 1 + noise, 1)])
    return Message(RecordDict({"arrays": line, "metrics": MetricRecord({"num-examples": len(x)})}), reply_to=message)


def load_data(context: Context) -> pd.DataFrame:
    """Stands for your own query: read rows.csv beside the settings file."""
    return pd.read_csv(Path(str(context.node_config["tedma-site"])).with_name("rows.csv"), float_precision="round_trip")


mount(app, load_data)
