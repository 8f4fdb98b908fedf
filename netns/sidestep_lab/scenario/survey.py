"""Sending one real packet between every two hosts, and comparing each with the prediction."""

from itertools import permutations

from sidestep_lab.lab import Lab
from sidestep_lab.scenario.prediction import Prediction, disagreement
from sidestep_lab.scenario.results import Survey
from sidestep_lab.traffic import Journey, observe_paths

_PATIENCE_FOR_THE_LIVING, _PATIENCE_FOR_THE_LOST = 1.0, 0.15
_MOST_SHOWN = 5

Pair = tuple[str, str]


def observe(lab: Lab, should_arrive: dict[Pair, bool], family: int, dscp: int) -> dict[Pair, Journey]:
    """Waiting long for packets that will not come would take most of a run."""
    journeys: dict[Pair, Journey] = {}
    for arrives, patience in ((True, _PATIENCE_FOR_THE_LIVING), (False, _PATIENCE_FOR_THE_LOST)):
        pairs = [pair for pair, expected in should_arrive.items() if expected == arrives]
        journeys |= observe_paths(lab, pairs, family, patience, dscp)
    return journeys


def survey(lab: Lab, prediction: Prediction, family: int, has_model: bool) -> tuple[Survey, list[str]]:
    """Also returns what was unexpected. Without a model, a packet must arrive wherever a path exists."""
    hosts = [name for name, site in lab.layout.sites.items() if family in site.lans]
    pairs = list(permutations(hosts, 2))
    dscp = lab.plan.carrier.classes[0]
    # Under ECMP, be patient with every packet that has a way.
    exact = has_model and not lab.plan.ecmp
    due = {
        pair: prediction.trace(*pair, dscp).delivered if exact else prediction.connected(*pair)
        for pair in pairs
    }
    found, surprises = Survey(family, len(pairs)), []
    for pair, journey in observe(lab, due, family, dscp).items():
        found.delivered += journey.delivered
        found.cut_off += not prediction.connected(*pair)
        if has_model:
            trace = prediction.trace(*pair, dscp, journey.path)
            found.predicted_losses += prediction.connected(*pair) and not trace.delivered
            surprise = disagreement(journey, trace)
        else:
            surprise = None if journey.delivered == due[pair] else f"took {journey}"
        if surprise:
            surprises.append(f"IPv{family} from {pair[0]} to {pair[1]} {surprise}")
    found.unexpected = len(surprises)
    if len(surprises) > _MOST_SHOWN:
        surprises[_MOST_SHOWN:] = [f"and so on for {len(surprises) - _MOST_SHOWN} more pairs"]
    return found, surprises
