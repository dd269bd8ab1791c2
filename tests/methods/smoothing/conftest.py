import pytest

import bilevel_cli


@pytest.fixture(scope="session")
def build():
    """A problem from each level's variables, objective and constraints."""

    def build(leader, F, follower, f, G=(), g=(), sense="minimize"):
        return bilevel_cli.load(
            {
                "upper": {"variables": leader, sense: F, "constraints": list(G)},
                "lower": {"variables": follower, sense: f, "constraints": list(g)},
            }
        )

    return build
