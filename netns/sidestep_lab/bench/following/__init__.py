"""Sidestep beside FRR with BGP: what a failure loses, what forwarding costs, and what a full table takes."""
