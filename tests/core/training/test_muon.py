import torch

from eqflow_core.training.muon import orthogonalise


def test_muon_keeps_a_matrixs_singular_vectors_and_evens_out_its_values(rng):
    left, _, right = torch.linalg.svd(torch.randn(8, 30, generator=rng), full_matrices=False)
    values = left.T @ orthogonalise(left * torch.logspace(0, -1.5, 8) @ right) @ right.T
    torch.testing.assert_close(values, values.diag().diag(), atol=1e-4, rtol=0)
    assert values.diag().min() > 0.6 and values.diag().max() < 1.25
