"""Fast topics are read in batches, since waking for each message costs more than all else."""

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.subscription import Subscription

MOST_WAITING = 2000


class _Ignored(ReentrantCallbackGroup):
    def can_execute(self, entity: object) -> bool:
        return False


def batched(subscription: Subscription) -> Subscription:
    """The subscription, which the executor leaves alone from now on: ``drain`` must read it."""
    # Fast DDS ends a wait on a subscription's QoS events whenever a message is unread, so an
    # executor that still watched those would spin.
    for entity in (subscription, *subscription.event_handlers):
        entity.callback_group = _Ignored()
    return subscription


def drain(subscription: Subscription) -> None:
    """Run a subscription's callback on the messages that wait."""
    for _ in range(MOST_WAITING):
        with subscription.handle:
            taken = subscription.handle.take_message(subscription.msg_type, False)
        if taken is None:
            return
        subscription.callback(taken[0])
