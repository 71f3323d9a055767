"""scikit-learn's callbacks, which came with its version 1.9."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from sklearn import get_config
from sklearn.utils.metadata_routing import MetadataRouter, process_routing

try:
    from sklearn.callback import CallbackSupportMixin, with_callbacks
except ImportError:

    class CallbackSupportMixin:  # type: ignore[no-redef]
        """Stands in for the mixin, and gives no `set_callbacks`."""

    def with_callbacks(method: Any) -> Any:
        """Leave a method as it is."""
        return method


__all__ = ["CallbackSupportMixin", "fit_task", "subtask_of", "with_callbacks"]


@contextmanager
def fit_task(
    estimator: Any, X: Any, y: Any, sample_weight: Any, max_subtasks: int
) -> Iterator[Any]:
    """Make the block the root task of a fit, and yield its `CallbackContext`.

    That is None if scikit-learn has no callbacks. The method needs `with_callbacks`.
    """
    if not hasattr(estimator, "_init_callback_context"):
        yield None
        return
    context = estimator._init_callback_context(max_subtasks=max_subtasks)
    at_begin, at_end = _metadata(estimator, sample_weight)
    context.call_on_fit_task_begin(estimator=estimator, X=X, y=y, metadata=at_begin)
    yield context
    context.call_on_fit_task_end(
        estimator=estimator, X=X, y=y, metadata=at_end, reconstruction_attributes={}
    )


def _metadata(estimator: Any, sample_weight: Any) -> tuple[Any, Any]:
    """The weights, as the callbacks are to get them when a fit begins and ends.

    Callbacks take weights from scikit-learn 1.10 on, where an estimator that has them
    is a router.
    """
    if sample_weight is None or not getattr(estimator, "_skl_callbacks", None):
        return None, None
    if not isinstance(estimator.get_metadata_routing(), MetadataRouter):
        return None, None
    if not get_config()["enable_metadata_routing"]:
        return {"sample_weight": sample_weight}, {"sample_weight": sample_weight}
    routed = process_routing(estimator, "fit", sample_weight=sample_weight).callback
    return routed.on_fit_task_begin, routed.on_fit_task_end


@contextmanager
def subtask_of(context: Any, estimator: Any, inner: Any) -> Iterator[None]:
    """Make the fit of the estimator `inner`, in the block, a subtask of `context`.

    An `estimator` with no callbacks hands nothing on. That leaves `inner` free to have
    a progress bar of its own, which scikit-learn would refuse in a subtask.
    """
    if not getattr(estimator, "_skl_callbacks", None):
        yield
        return
    task = context.subcontext(task_name="density")
    with task.propagate_callback_context(inner):
        task.call_on_fit_task_begin(estimator=estimator)
        yield
        task.call_on_fit_task_end(estimator=estimator)
