"""Arrays that stay on disk and are read and written in regions: memory maps, Zarr and HDF5."""
