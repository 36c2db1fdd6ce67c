"""Zhang, Zhou, Liang and Chi (2017), where it is called reshaped Wirtinger flow."""

from pr_baselines.descent import Descent, Flow, descend, flow_method, flow_rule
from pr_numba.engine.method import Task


@flow_rule
def amplitude_factor(size: float, y: float, _: Flow) -> float:
    return (y - size) / size


def amplitude_gd(task: Task, *, step: float | None = None) -> Descent:
    """Gradient descent on the amplitude loss, with no whitening."""
    return descend(task, amplitude_factor, step, first=0.8)


METHOD = flow_method(amplitude_gd)
