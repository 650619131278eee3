"""A closed curve of quadratics at each node of a graph, for a system that resonates.

A resonance turns the state, and with it the worst quadratic, through a whole ring. So the members at a node are
``Q(θ) = C_0 + Σ_k C_k cos kθ + S_k sin kθ`` at evenly spaced angles, and only the few coefficients are unknown.
"""

import numpy as np
from scipy.linalg import block_diag, eigh

from certify.problem.system import Array, Indices
from certify.riccati.graph import FlowGraph
from certify.settings import TEMPLATE
from certify.upper.graphs.path import PathPoint
from certify.upper.graphs.template import Filling, Template


def with_curves(point: PathPoint, done: int) -> tuple[Template, Filling]:
    """The first curves around the matrices of the usual LMI, and after so many are `done`, finer ones."""
    turns, masses = _finer_turns(point) if done else _first_turns(point)
    return _curves(
        point.template.graph, point.filling, TEMPLATE.angles << done, TEMPLATE.harmonics + done, turns, masses
    )


def _first_turns(usual: PathPoint) -> tuple[Array, Array]:
    """How the state turns in the plane where the worst case of the usual LMI has most energy."""
    graph, mean = usual.template.graph, usual.filling.unknowns.mean(axis=0)
    moments = np.tensordot(graph.times[usual.template.edges], usual.duals.moments, 1)
    plane = eigh(mean @ moments @ mean, mean)[1][:, -2:]
    sources, edges = graph.entering(np.arange(graph.node_count).repeat(TEMPLATE.angles))
    # The quadratic at θ is largest along the covector at θ/2, which an edge multiplies from the right.
    motions = (plane.T @ mean @ usual.flows.F @ plane @ [1, 1j])[edges]
    covectors = np.exp(1j * np.pi * sources / TEMPLATE.angles)
    factors = 1 + (covectors.real * motions[:, 0] + covectors.imag * motions[:, 1]) / covectors
    return np.angle(factors**2)[:, None] * TEMPLATE.angles / (2 * np.pi), np.ones((len(edges), 1))


def _finer_turns(point: PathPoint) -> tuple[Array, Array]:
    """The weights at twice the angles. A new angle gets the mean of those beside it."""
    template = point.template
    angles = len(template.nodes) // template.graph.node_count
    sources, edges = template.graph.entering(template.nodes.repeat(2))
    first = sources // (2 * angles) * angles
    beside = template.place(first[:, None] + np.add.outer(sources, [0, 1]) // 2 % angles, edges[:, None])
    turns = 2 * _centred(template.targets - template.sources[:, None], angles)[beside]
    return turns.reshape(len(edges), -1), point.filling.weights[beside].reshape(len(edges), -1) / 2


def _centred(turns: Array | Indices, angles: int) -> Array:
    return np.asarray((turns + angles // 2) % angles - angles // 2)


def _curves(
    graph: FlowGraph, filling: Filling, angles: int, harmonics: int, turns: Array, masses: Array
) -> tuple[Template, Filling]:
    """Curves whose covers put about these `masses` on these `turns`, which count angles from the cover's own.

    A cover may lean on the angles next to its mean turn, and on ever fewer further away.
    """
    nodes, n = np.arange(graph.node_count).repeat(angles), filling.unknowns.shape[-1]
    sources, edges = graph.entering(nodes)
    mean = np.angle((masses * np.exp(2j * np.pi * turns / angles)).sum(axis=1, keepdims=True)) * angles / (2 * np.pi)
    centres = np.round(mean).astype(np.int64)
    side = np.round(np.geomspace(1, angles / 2, 2 * angles.bit_length() - 3)).astype(np.int64)
    offsets = np.unique(np.concatenate([-side, [0], side]))
    targets = angles * graph.starts[edges, None] + (sources[:, None] + centres + offsets) % angles

    below, beyond = np.divmod(np.interp(_centred(turns - centres, angles), offsets, np.arange(len(offsets))), 1)
    usual = (np.bincount(edges, np.abs(mean[:, 0])) / angles + np.finfo(float).tiny)[edges, None]
    weights = TEMPLATE.curve_spread / len(offsets) * usual / (usual + np.maximum(np.abs(offsets), 1))
    for columns, parts in ((below, 1 - beyond), (np.minimum(below + 1, len(offsets) - 1), beyond)):
        np.add.at(weights, (np.arange(len(edges))[:, None], columns.astype(np.int64)), masses * parts)
    weights /= weights.sum(axis=1, keepdims=True)

    phases = np.outer(2 * np.pi * np.arange(angles) / angles, np.arange(1, harmonics + 1))
    waves = np.c_[np.ones(angles), np.stack([np.cos(phases), np.sin(phases)], axis=2).reshape(angles, -1)]
    unknowns = filling.unknowns.reshape(graph.node_count, -1, n, n)
    unknowns = np.pad(unknowns, ((0, 0), (0, waves.shape[1] - unknowns.shape[1]), (0, 0), (0, 0)))
    template = Template(graph, block_diag(*[waves] * graph.node_count), nodes, sources, edges, targets)
    debts = np.zeros(len(template))
    return template, Filling(unknowns.reshape(-1, n, n), weights, filling.share, debts)
