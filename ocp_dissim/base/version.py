"""The release, as result files and `--version` state it."""

VERSION = "0.1.0"
