"""The formats of laboratory software: BIOPAC, MATLAB, HDF5, NumPy and Excel."""
