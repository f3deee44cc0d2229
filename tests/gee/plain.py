"""The estimating equations written straight from their definitions, one person at a time.

It shares no code with the package. Derivatives are numerical, covariances come from listing every
outcome, and GEE2's joint table from plain proportional fitting.
"""

from itertools import combinations, product

import numpy as np
from scipy.linalg import block_diag
from scipy.special import expit


def both_above(p, q, log_odds):
    psi = np.exp(log_odds)
    b = 1 + (p + q) * (psi - 1)
    return 2 * psi * p * q / (b + np.sqrt(b * b - 4 * psi * (psi - 1) * p * q))


def jacobian(function, point, h=1e-6):
    steps = h * np.eye(len(point))
    return np.column_stack([(function(point + s) - function(point - s)) / (2 * h) for s in steps])


def above(level, cuts):
    return (level > np.arange(cuts)).astype(float)


class Person:
    """y: levels from 0. x: for each answer, (cuts, p). z: for each pair, (cuts, cuts, q)."""

    def __init__(self, y, x, z, inverse_link=expit):
        self.y, self.x, self.z, self.inverse_link = y, x, z, inverse_link
        self.p = x[0].shape[1]
        self.cuts = [len(rows) for rows in x]
        self.pairs = list(combinations(range(len(y)), 2))

    def means(self, theta):
        return [self.inverse_link(rows @ theta[: self.p]) for rows in self.x]

    def joint(self, theta, j, k):
        mu = self.means(theta)
        return both_above(mu[j][:, None], mu[k], self.z[j, k] @ theta[self.p :])

    def table(self, theta, j, k):
        mu, upper = self.means(theta), np.zeros((self.cuts[j] + 2, self.cuts[k] + 2))
        upper[0, 0], upper[1:-1, 0], upper[0, 1:-1] = 1, mu[j], mu[k]
        upper[1:-1, 1:-1] = self.joint(theta, j, k)
        return np.diff(np.diff(upper, axis=0), axis=1)

    def indicators(self, y):
        return [above(level, cuts) for level, cuts in zip(y, self.cuts, strict=True)]

    def mean_equation(self, theta):
        mu = self.means(theta)
        blocks = [[np.minimum.outer(a, b) - np.outer(a, b) for b in mu] for a in mu]
        for j, k in self.pairs:
            blocks[j][k] = self.joint(theta, j, k) - np.outer(mu[j], mu[k])
            blocks[k][j] = blocks[j][k].T
        d = jacobian(lambda t: np.concatenate(self.means(t)), theta)[:, : self.p]
        return d, np.block(blocks), np.concatenate(self.indicators(self.y)) - np.concatenate(mu)

    def residual(self, theta, j, k, method, levels):
        mu, joint = self.means(theta), self.joint(theta, j, k)
        first, second = above(levels[0], self.cuts[j]), above(levels[1], self.cuts[k])
        if method == "gee1":
            covariance = joint - np.outer(mu[j], mu[k])
            return (np.outer(first - mu[j], second - mu[k]) - covariance).ravel()
        conditional = np.where(second, joint / mu[k], (mu[j][:, None] - joint) / (1 - mu[k]))
        return (first[:, None] - conditional).ravel()

    def pair_equation(self, theta, j, k, method):
        seen = self.y[j], self.y[k]
        r = self.residual(theta, j, k, method, seen)
        if method == "alr":
            v = np.diag(np.abs(r) * (1 - np.abs(r)))
        else:
            v = 0
            for levels, chance in np.ndenumerate(self.table(theta, j, k)):
                other = self.residual(theta, j, k, method, levels)
                v = v + chance * np.outer(other, other)
        return -jacobian(lambda t: self.residual(t, j, k, method, seen), theta), v, r

    def second_order(self, theta):
        joint = np.ones([cuts + 1 for cuts in self.cuts])
        if not self.pairs:
            joint = -np.diff(np.r_[1, self.means(theta)[0], 0])
        tables = {pair: self.table(theta, *pair) for pair in self.pairs}
        for _, pair in product(range(60), self.pairs):
            margin = joint.sum(tuple(set(range(joint.ndim)) - set(pair)), keepdims=True)
            joint = joint * tables[pair].reshape(margin.shape) / margin

        def features(y):
            one = self.indicators(y)
            return np.concatenate(one + [np.outer(one[j], one[k]).ravel() for j, k in self.pairs])

        def expected(t):
            return np.concatenate(self.means(t) + [self.joint(t, *p).ravel() for p in self.pairs])

        outcomes = np.array([features(y) for y in np.ndindex(joint.shape)])
        v = np.cov(outcomes.T, aweights=joint.ravel(), bias=True)
        return jacobian(expected, theta), v, features(self.y) - expected(theta)

    def score_and_bread(self, theta, method):
        if method == "gee2":
            d, v, r = self.second_order(theta)
            return d.T @ np.linalg.solve(v, r), d.T @ np.linalg.solve(v, d)
        d, v, r = self.mean_equation(theta)
        q = len(theta) - self.p
        score = np.r_[d.T @ np.linalg.solve(v, r), np.zeros(q)]
        bread = block_diag(d.T @ np.linalg.solve(v, d), np.zeros((q, q)))
        for j, k in self.pairs if q else ():
            d, v, r = self.pair_equation(theta, j, k, method)
            score[self.p :] += d[:, self.p :].T @ np.linalg.solve(v, r)
            bread[self.p :] += d[:, self.p :].T @ np.linalg.solve(v, d)
        return score, bread


def people_of(data, x_of, z_of, cuts_of=lambda row: 2, inverse_link=expit):
    """`x_of(row, c)` and `z_of(row1, row2, a, b)` list the regressors."""
    people = []
    for _, rows in data.sort_values("item").groupby("id"):
        rows = list(rows.itertuples())
        x = [np.array([x_of(row, c) for c in range(cuts_of(row))], float) for row in rows]
        z = {
            (j, k): np.array(
                [[z_of(r, s, a, b) for b in range(cuts_of(s))] for a in range(cuts_of(r))], float
            )
            for (j, r), (k, s) in combinations(enumerate(rows), 2)
        }
        people.append(Person([row.y for row in rows], x, z, inverse_link))
    return people


def step_and_sandwich(people, theta, method):
    """The scoring step from theta, which is zero at the root, and the robust covariance."""
    scores, breads = zip(*(person.score_and_bread(theta, method) for person in people), strict=True)
    influence = np.linalg.solve(sum(breads), np.transpose(scores))
    return influence.sum(axis=1), influence @ influence.T


def mancl_derouen(people, theta):
    parts = [person.mean_equation(theta) for person in people]
    bread = np.linalg.inv(sum(d.T @ np.linalg.solve(v, d) for d, v, _ in parts))
    scores = []
    for d, v, r in parts:
        weighted = d.T @ np.linalg.inv(v)
        scores.append(weighted @ np.linalg.solve(np.eye(len(r)) - d @ bread @ weighted, r))
    return bread @ np.transpose(scores) @ np.array(scores) @ bread
