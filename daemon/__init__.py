"""The service: scans on a schedule, journals each scan, and feeds the outputs."""
