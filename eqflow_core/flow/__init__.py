"""Flows that preserve a distribution."""

from eqflow_core.flow.gaussian import GaussianFlow, along_data, averaged_over_noise
from eqflow_core.flow.losses import expected_loss, hutchinson_loss, residual
from eqflow_core.flow.network import FlowNetwork
from eqflow_core.flow.skew import convolve, dense_matrix, random_skew, skew_field, skew_kernel
from eqflow_core.flow.training import on_snapshots, train_flows

__all__ = [
    "FlowNetwork",
    "GaussianFlow",
    "along_data",
    "averaged_over_noise",
    "convolve",
    "dense_matrix",
    "expected_loss",
    "hutchinson_loss",
    "on_snapshots",
    "random_skew",
    "residual",
    "skew_field",
    "skew_kernel",
    "train_flows",
]
