"""What any question about live series has, so that it can be put to the shards of every replica.

To add one, subclass `Question` and list it in `api.replicas.QUESTIONS`.
"""

from abc import abstractmethod
from typing import ClassVar, Generic, TypeVar

from pydantic import BaseModel

from breakoutd.pipeline.shard import Shard

Reply = TypeVar("Reply", bound=BaseModel)


class Question(BaseModel, Generic[Reply]):
    """Its fields and its reply travel between replicas as JSON, and those may be of different releases."""

    name: ClassVar[str]
    reply: ClassVar[type[BaseModel]]
    after_publishing: ClassVar[bool] = False
    """Whether the reply waits until the breakouts in the samples that it speaks of are published."""

    @abstractmethod
    def put_to(self, shard: Shard) -> Reply:
        """Blocks. It takes `shard.lock` itself, and briefly, since detection waits for it."""

    @abstractmethod
    def merge(self, replies: list[Reply]) -> Reply:
        """The same for any order and grouping of the replies. There may be none."""

    def settled_by(self, reply: Reply) -> bool:
        """Whether the other shards can have nothing to add."""
        return False
