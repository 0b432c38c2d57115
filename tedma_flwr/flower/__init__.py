"""The Flower plugin: strategies for a ServerApp, and the handler for each site's ClientApp."""

from tedma_flwr.flower.compatibility import relying_on_flower

with relying_on_flower():
    from tedma_flwr.flower.handler import as_mod, mount
    from tedma_flwr.flower.private_log import private_log
    from tedma_flwr.flower.relay import BlindRelay, RelayResult
    from tedma_flwr.flower.result import AveragingResult
    from tedma_flwr.flower.strategy import TreeAveraging

__all__ = ["AveragingResult", "BlindRelay", "RelayResult", "TreeAveraging", "as_mod", "mount", "private_log"]
