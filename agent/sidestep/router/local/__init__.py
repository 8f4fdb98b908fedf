"""Local repair beside a routing daemon: Linux forwards, and each router protects its own links.

Four processes share the work, so that nothing slow can delay a repair:

    agent     probes the links, tests the repairs, and writes the programs' tables
    survey    reads the daemon and the host, and finds the ways round each link
    backups   keeps a backup of every route through a neighbour
    watchdog  switches the backups off if the agent hangs, and removes everything when it ends
"""
