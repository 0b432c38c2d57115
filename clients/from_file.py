"""A site whose settings file says what it does. Start its SuperNode with `--node-config 'tedma-site="site.toml"'`.

With `data` and `key` it fits its model. With `sealed` it only forwards the files from `tedma share`, and needs neither.
With `payloads` it stores what a relay delivers.
"""

from flwr.clientapp import ClientApp

from tedma_flwr.flower import mount

app = mount(ClientApp())
