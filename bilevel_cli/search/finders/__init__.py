"""Stages that offer points."""
