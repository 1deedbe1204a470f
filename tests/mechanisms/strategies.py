import numpy as np
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays


@st.composite
def matrices(draw):
    """Small whole numbers give ties, repeats and low rank; each query then gets its own scale."""
    shape = draw(st.integers(1, 7)), draw(st.integers(1, 12))
    entries = draw(arrays(np.float64, shape, elements=st.integers(-2, 2), fill=st.nothing()))
    scales = draw(
        arrays(np.float64, (shape[0], 1), elements=st.sampled_from([1e-6, 1.0, 1.0, 1e6]))
    )
    return entries * scales
