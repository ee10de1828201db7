"""The compiled half of each kernel. These modules import numba, so each is loaded only when first called."""
