"""The pip build, for machines without ROS. Its settings are in pyproject.toml."""

from setuptools import setup

setup()
