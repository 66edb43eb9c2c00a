"""The command line. Modules import what is slow inside their commands, so that --help is quick."""
