"""Path-complete refinement: a cover that shares the member that it leans on gets a copy of its own.

The old solution still holds, with each copy equal to its original, so the bound can only fall.
"""

from dataclasses import replace

import numpy as np

from certify.settings import TEMPLATE
from certify.upper.graphs.path import PathPoint
from certify.upper.graphs.template import Filling, Template


def with_copies(point: PathPoint, done: int) -> tuple[Template, Filling]:
    """More free members: copies for the covers along which the worst case sends most energy."""
    template, filling = point.template, point.filling
    count, covers = len(template.nodes), np.arange(len(template))
    weights = template.by_member(filling.weights).toarray()
    # Weight on a cover's own source can move to a copy too, about as fast as the edge moves the state.
    motion = np.linalg.norm(point.flows.F, 2, axis=(1, 2)).clip(np.finfo(float).tiny, 1.0)[template.edges]
    staying = weights[covers, template.sources] * (1 - motion)
    weights[covers, template.sources] *= motion
    traffic = weights * np.einsum("kab,kab->k", point.duals.moments, point.state.sources)[:, None]
    traffic[traffic.argmax(axis=0), np.arange(count)] = 0
    busiest = np.argsort(-traffic, axis=None)[
        : min(max(2, int(TEMPLATE.copy_growth * count)), np.count_nonzero(traffic))
    ]
    movers, originals = np.unravel_index(busiest, traffic.shape)

    weights = np.c_[weights, np.zeros((len(covers), len(movers)))]
    weights[movers, count + np.arange(len(movers))], weights[movers, originals] = weights[movers, originals], 0
    members = np.append(np.arange(count), originals)
    grown = Template.free(template.graph, template.nodes[members])
    before = template.place(members[grown.sources], grown.edges)
    weights = weights[before]
    weights[np.arange(len(grown)), grown.sources] += staying[before]
    repeats = grown.by_member(np.ones(grown.targets.shape)).toarray()
    weights = np.take_along_axis(weights / np.maximum(repeats, 1), grown.targets, axis=1)
    weights += TEMPLATE.copy_spread * motion[before, None] / weights.shape[1]
    weights /= weights.sum(axis=1, keepdims=True)
    return grown, replace(filling, unknowns=filling.unknowns[members], weights=weights, debts=filling.debts[before])
