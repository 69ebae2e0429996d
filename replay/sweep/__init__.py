"""Many simulations of one scenario, over settings and seeds, here or on a Dask cluster."""
