"""The entry point of `sidestep`."""

from sidestep.cli import agent, draw, evaluate, networks, planning, seeing, verify, web
from sidestep.console.app import completion_app, new_program, run_app

app = new_program("Plan, check and run a router that repairs failures at once, alone or beside FRR or BIRD.")
for group in (planning, verify, evaluate, draw, web, networks, agent, seeing):
    app.add_typer(group.app)
app.add_typer(completion_app())


def main() -> None:
    run_app(app, "sidestep")
