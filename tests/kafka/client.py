"""A plain producer and subscriber, with none of the product's code in them."""

import asyncio
import uuid

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition
from aiokafka.admin import AIOKafkaAdminClient, NewTopic, RecordsToDelete


class Kafka:
    """One test's corner of a broker. `settings` point a service at it."""

    def __init__(self, address):
        self.address = address
        self.group = f"test-{uuid.uuid4().hex[:10]}"
        self.input, self.output = f"{self.group}-metrics", f"{self.group}-breakouts"
        self.dead_letters = f"{self.group}.dead-letters"
        self.settings = {
            "kafka": address,
            "group": self.group,
            "input_topics": self.input,
            "output_topic": self.output,
            "partitions": 3,
            "session_timeout": "6s",  # The least that a broker takes by default.
        }

    def create(self, topic, partitions=1):
        self.administer(lambda admin: admin.create_topics([NewTopic(topic, partitions, 1)]))

    def delete_before(self, topic, partition, offset):
        self.administer(lambda admin: admin.delete_records({TopicPartition(topic, partition): RecordsToDelete(offset)}))

    def administer(self, action):
        async def run():
            admin = AIOKafkaAdminClient(bootstrap_servers=self.address)
            await admin.start()
            try:
                return await action(admin)
            finally:
                await admin.close()

        return asyncio.run(run())

    def send(self, values, topic=None, linger=0, **options):
        """With no key or partition, each message goes to a partition at random. `linger` paces a load, in seconds."""

        async def run():
            async with AIOKafkaProducer(bootstrap_servers=self.address, enable_idempotence=True) as producer:
                await asyncio.gather(*[await producer.send(topic or self.input, value, **options) for value in values])
            await asyncio.sleep(linger)

        asyncio.run(run())

    def read(self, topic):
        """Every record that the topic holds now."""
        described = self.administer(lambda admin: admin.describe_topics())
        partitions = [
            TopicPartition(topic, p["partition"]) for t in described if t["topic"] == topic for p in t["partitions"]
        ]

        async def run():
            records = []
            async with AIOKafkaConsumer(bootstrap_servers=self.address, auto_offset_reset="earliest") as consumer:
                consumer.assign(partitions)
                ends = await consumer.end_offsets(partitions)
                async with asyncio.timeout(60):
                    while any([await consumer.position(partition) < end for partition, end in ends.items()]):
                        for fetched in (await consumer.getmany(timeout_ms=200)).values():
                            records += fetched
            return records

        return asyncio.run(run()) if partitions else []
