"""The public classes and functions: users' arguments and paths come in, and results go out."""
