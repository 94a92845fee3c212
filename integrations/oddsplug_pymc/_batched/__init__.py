"""The fast path: a model's graph, run on a whole batch at once by NumPy.

The graph is run once on a small batch, as a dry run. Whatever does not vary between draws, all
shapes included, is computed then. Every other operation becomes a step that works on arrays with a
leading batch axis, and each step is checked against PyTensor's own result for each of its draws.
The whole graph is then checked against PyMC's. No C or Numba code is compiled, so the first result
comes within a second or so.
"""
