"""The default formulation: ordered batches and station pointers, on any grid of periods."""
