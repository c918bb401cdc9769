"""Takes any engine, as a function of the settings. Gives optima, sensitivities and break-even values."""
