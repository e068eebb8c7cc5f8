import os
import subprocess
import sys

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from eqflow_companion.kernels import advance
from eqflow_core.data import PRESETS, GrayScott
from eqflow_core.data.gray_scott import seeded_discs
from eqflow_core.runtime import generator


@given(st.sampled_from(list(PRESETS)), st.integers(1, 20), st.integers(1, 40), st.integers(0, 9))
def test_the_kernel_and_torch_agree_on_any_grid(name, height, width, steps):
    state = torch.rand(3, 2, height, width, generator=generator(height, width))
    before, system = state.clone(), PRESETS[name]
    torch.testing.assert_close(advance(system, state, steps), system.advance(state, steps))
    assert torch.equal(state, before)


@pytest.mark.parametrize("system", [*PRESETS.values(), GrayScott(0.03, 0.06, 0.3, 0.1, dt=0.5)])
def test_the_kernel_and_torch_agree_as_a_pattern_forms(system):
    start = seeded_discs(2, 48, np.random.default_rng(0))
    compiled, plain = advance(system, start, 300), system.advance(start.double(), 300)
    torch.testing.assert_close(compiled.double(), plain, atol=1e-3, rtol=0)


def test_the_image_models_run_when_numba_may_not_compile():
    program = "m = pretrained('waves', network='compact'); m.denoise(m.data.evolve(m.start(), 2))"
    command = [sys.executable, "-c", f"from eqflow_companion import pretrained; {program}"]
    subprocess.run(command, env=os.environ | {"NUMBA_DISABLE_JIT": "1"}, check=True)
