from bo_workers.pools import Pools

__all__ = ["Pools"]
