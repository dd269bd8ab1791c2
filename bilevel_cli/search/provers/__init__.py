"""Stages that offer bounds."""
