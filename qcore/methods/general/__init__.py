"""The methods of the wider field: CMA-ES, L-SHADE, a GA, descents and least squares."""
