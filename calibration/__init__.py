"""The register of instruments and standards, calibration sheets, fits and certificates."""
