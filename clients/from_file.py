"""A donor that fits its model from the data file named in its settings.

Start its SuperNode with `--node-config 'tedma-site="site.toml"'`.
"""

from flwr.clientapp import ClientApp

from tedma_flwr.flower import mount

app = mount(ClientApp())
