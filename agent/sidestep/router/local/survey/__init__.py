"""Reading the daemon and the host, and finding the ways round each link."""
