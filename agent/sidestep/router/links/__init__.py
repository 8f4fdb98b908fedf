"""Which links to other routers are alive."""
