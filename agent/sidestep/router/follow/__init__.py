"""Following FRR: a process beside the agent, which plans from the database and hands the agent each plan."""
