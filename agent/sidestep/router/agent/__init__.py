"""The agent: the process that installs a program and keeps it true to the links and the host."""
