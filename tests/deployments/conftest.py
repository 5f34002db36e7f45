from tests.flows.conftest import project

__all__ = ["project"]
