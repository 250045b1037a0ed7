"""Whether the regions cover the domain once, and whether each meeting has the conditions that it needs."""

from typing import NamedTuple

import numpy as np

from piranns_cli.config.build import Study
from piranns_cli.errors import InputError
from piranns_cli.problem.formula import Formula, Inputs
from piranns_cli.problem.meetings import Meeting
from piranns_cli.space.boundary import conditions_needed
from piranns_cli.space.faces import Contacts
from piranns_cli.space.patches import Patches


class Met(NamedTuple):
    meeting: Meeting
    place: str
    needs: int  # beyond what is continuous


def _holding(study: Study, at: Inputs) -> np.ndarray:
    """(regions, points)"""
    return Formula([own.condition.xreplace(study.flags) for own in study.regions])(at) != 0


def check_cover(study: Study, contacts: Contacts) -> None:
    at = contacts.space.interior.inputs
    holds, domain = _holding(study, at), study.problem.domain
    for count in (0, 2):
        if len(rows := np.flatnonzero(np.minimum(holds.sum(axis=0), 2) == count)):
            row = rows[len(rows) // 2]
            names, place = [own.name for own, each in zip(study.regions, holds[:, row]) if each], at.points[row]
            cause = f"the regions {' and '.join(names)} overlap" if count else "no region has equations"
            remedy = "They must cover the domain once. The last can be written as 'not' the others."
            raise InputError(f"{cause} at {domain.describe(place[: domain.time])}", remedy, key=("pde",))
    for region in (own for own, each in zip(study.regions, holds) if not each.any()):
        raise InputError(
            "the region has no part of the domain", "Check it with `piranns check --plot`.", key=("pde", region.name)
        )


def met(study: Study, contacts: Contacts) -> list[Met]:
    """Those meetings whose regions touch."""
    if not (study.regions and contacts.interfaces):
        return []
    problem, found = study.problem, []
    sides = [Patches(contacts.space.elements, own) for own in zip(*contacts.interfaces)]
    regions = np.sort([np.argmax(_holding(study, own.inputs), axis=0) for own in sides], axis=0)
    needed = np.sum([conditions_needed(problem, own) for own in sides], axis=0) // problem.parts
    for meeting in study.meetings:
        pair = [[study.regions.index(meeting.first)], [study.regions.index(meeting.second)]]
        if len(rows := np.flatnonzero((regions == pair).all(axis=0))):
            place = problem.domain.describe(sides[0].inputs.points[rows[len(rows) // 2], : problem.domain.time])
            found.append(Met(meeting, place, int(np.median(needed[rows])) - len(meeting.continuous)))
    return found


def check_meetings(study: Study, contacts: Contacts) -> None:
    touching = met(study, contacts)
    for meeting in (own for own in study.meetings if own.given and not any(own is each.meeting for each in touching)):
        raise InputError(
            "these regions do not touch", "Check them with `piranns check --plot`.", key=meeting.given[0].key[:2]
        )
    for meeting, place, needs in touching:
        name, given = f"{meeting.first.name} meets {meeting.second.name}", len(meeting.given)
        # What is only carried along takes a condition where it enters, which the orders cannot tell.
        carried = sum(study.meetings.is_carried(own, k) for own in meeting[:2] for k in own.equations)
        if not needs <= given <= needs + carried:
            cause = f"where {name}, as at {place}, {max(needs, 0)} condition{'s are' if needs != 1 else ' is'} needed"
            remedy = f"{'Add what is missing under' if given < needs else 'Remove what is too much from'} '{name}'"
            key = meeting.given[0].key[:2] if given else ("interior",)
            remedy += " in 'interior'. An unknown on both sides keeps its value and its flux without one."
            raise InputError(f"{cause} and {given} given", remedy, key=key)
