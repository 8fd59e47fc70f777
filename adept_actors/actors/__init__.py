"""The trio tasks of a controller, and their start and stop. Private."""

from adept_actors.actors._grouping import replies_to
from adept_actors.actors._mailboxes import Inbox
from adept_actors.actors._system import ActorSystem, single_error

__all__ = ["ActorSystem", "Inbox", "replies_to", "single_error"]
