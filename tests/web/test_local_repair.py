"""`sidestep web` for local repair, in a browser."""

import json
import shlex

from sidestep import load_topology
from sidestep.analysis.local.network import of_topology
from sidestep.analysis.local.routers import deployed
from sidestep.analysis.local.walks import Model
from tests.analysis.networks import sidestep
from tests.web.browser import serving

ENDS, CUT = ("Seattle", "New York"), ("Denver", "Kansas City")


def abilene(*without):
    return Model.of(deployed(of_topology(load_topology("abilene")), without=without))


def verified(*options):
    return json.loads(sidestep("verify", "abilene", "--json", *options).stdout)


def test_repairs_and_what_is_unprotected_follow_the_clicks(page):
    coverage = verified("--without=Denver,Houston")["coverage"]
    worst = coverage["unprotected"][0]
    with serving(
        "sidestep", "web", "abilene", "--without=Denver,Houston", "--from=Seattle", "--to=New York"
    ) as at:
        page.open(at)
        page.until(lambda: len(page.texts(".link.unprotected")) == 14 - coverage["protected_links"])
        assert f"{coverage['protected_pairs']} of 110 pairs" in page.text("#coverage")
        assert "no-sidestep" in page.looks("Denver") and "no-sidestep" not in page.looks("Seattle")
        page.click(*CUT)
        page.until(lambda: "Dropped at Denver" in page.text("#verdict"))
        assert "does not run Sidestep" in page.text("#verdict")
        page.until(lambda: "Unprotected from Denver" in page.text("#hint"))

        page.on_router("Denver", "Try with Sidestep")
        page.shows(trace := abilene("Houston").trace(*ENDS, [CUT]))
        assert "tunnel" in trace.marks
        page.on_router("Denver", "Open tables")
        page.until(
            lambda: any(row[:2] == ["Kansas City", "down"] and "tunnel" in row[2] for row in page.rows())
        )
        page.press("Close")
        page.press(f"{worst['from']} \u203a {worst['to']}", "#unprotected")
        page.shows(
            abilene("Houston").trace(worst["from"], worst["destination"], [(worst["from"], worst["to"])])
        )

        page.press("Install next on Houston")
        page.until(lambda: "14 of 14 links" in page.text("#coverage") and not page.texts(".link.unprotected"))
        page.press("Restore all")
        page.on_router("Kansas City", "Fail router")
        page.on_router("Seattle", "Send from here")
        page.on_router("New York", "Send to here")
        page.shows(trace := abilene().trace(*ENDS, [], ["Kansas City"]))
        assert "depth first" in trace.marks
        page.press("Check")
        page.until(lambda: "Lost 0 of 11,276" in page.text("#verified"))


def test_a_counterexample_of_verify_opens_on_its_loss(page):
    example = verified("--running=Denver,Atlanta", "--routers=1")["counterexamples"][0]
    with serving(*shlex.split(example["command"])) as at:
        page.open(at)
        assert page.path() == example["path"] and "though a path is left" in page.text("#verdict")
