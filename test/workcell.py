"""Cells of any shape, built from plain matrix products, with their truth."""

import numpy as np

from calib_ros import calibrate_cell
from calib_ros.geometry import se3

CAMERAS = ("left", "right", "top")


def scattered(rng, count, middle=(0.0, 0.0, 0.0), shift=0.15, turn=0.4):
    return se3.pose(se3.exp(rng.normal(0, turn, (count, 3))), rng.normal(middle, shift, (count, 3)))


class Workcell:
    """``moving`` has each flange's base and its poses. The frames of ``on`` lie anywhere."""

    def __init__(self, on, seed=0, count=30, arms=None, noise=2e-4):
        self.rng, self.on, self.count, self.noise = np.random.default_rng(seed), on, count, noise
        self.arms = arms or {}
        self.moving = {
            flange: (base, scattered(self.rng, count, (0.6, 0.0, 0.5)))
            for flange, base in {"flange": "base", **self.arms}.items()
        }
        self.truth = {
            name: scattered(self.rng, 1, shift=0.05 if parent in self.moving else 0.5, turn=9)[0]
            for name, parent in on.items()
        }
        self.stations, self.readings, self.sensors, self.targets = [], [], [], []

    def in_base(self, name, station):
        if name == "base":
            return np.eye(4)
        if name in self.moving:
            parent, poses = self.moving[name]
            return self.in_base(parent, station) @ poses[station]
        return self.in_base(self.on[name], station) @ self.truth[name]

    def see(self, sensor, target, stations=None, point=False):
        for station in range(self.count) if stations is None else stations:
            pose = se3.inverse(self.in_base(sensor, station)) @ self.in_base(target, station)
            pose = se3.perturb(pose, self.rng.normal(0, self.noise, 6) * [1, 1, 1, 3, 3, 3])
            self.readings.append(pose[:3, 3] if point else pose)
            self.stations.append(station)
            self.sensors.append(sensor)
            self.targets.append(target)
        return self

    def samples(self):
        poses = {flange: poses[self.stations] for flange, (_, poses) in self.moving.items()}
        return poses if self.arms else poses["flange"], self.readings, self.sensors, self.targets

    def forget(self):
        self.stations, self.readings, self.sensors, self.targets = [], [], [], []
        return self

    def errors(self, result):
        return {
            name: se3.difference(item.matrix, self.truth[name])
            for name, item in result.transforms.items()
        }

    def worst(self, result):
        return max(np.linalg.norm(error[:3]) for error in self.errors(result).values())


def three_cameras(seed=0, **more):
    on = {"left": "base", "right": "base", "top": "base", "board": "flange"}
    return Workcell(on, seed, **more)


def all_see_the_board(cell):
    for name in CAMERAS:
        cell.see(name, "board")
    return cell


def solve(cell, **options):
    return calibrate_cell(*cell.samples(), cell.on, arms=cell.arms, **options)


def said(result, code):
    return " ".join(finding.message for finding in result.findings if finding.code == code)
