"""The Flower plugin: the strategy for the target's ServerApp, and the handler for each donor's ClientApp."""

from tedma_flwr.flower.handler import mount
from tedma_flwr.flower.result import AveragingResult
from tedma_flwr.flower.strategy import TreeAveraging

__all__ = ["AveragingResult", "TreeAveraging", "mount"]
