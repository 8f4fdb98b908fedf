"""The Linux host: its devices, routes and settings, and how they change."""
