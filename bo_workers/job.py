from bo_workers.events import Evaluation

__all__ = ["Evaluation"]
