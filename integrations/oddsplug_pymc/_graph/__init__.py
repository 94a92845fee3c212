"""PyTensor graphs: walking them, and cutting one draw loose from its model."""
