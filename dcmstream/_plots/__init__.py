"""Results arranged for the eye. The dashboard shares the arrangements; only `figures` draws."""
