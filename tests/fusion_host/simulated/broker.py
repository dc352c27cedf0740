"""A broker in virtual time, below the product's uplink and host. It cuts, repeats and reorders."""

from bandwatch.link.connection import Message


def matches(pattern, topic):
    wanted, levels = pattern.split("/"), topic.split("/")
    return len(wanted) == len(levels) and all(
        want in ("+", level) for want, level in zip(wanted, levels, strict=True)
    )


class Broker:
    def __init__(self, rng, on_message):
        self.rng, self._on_message = rng, on_message
        self.links, self.up, self.trouble = [], True, 0.0
        self._routes = {}

    def attach(self, link):
        self.links.append(link)
        self._routes.clear()

    def detach(self, link):
        self.links.remove(link)
        self._routes.clear()

    def route(self, message):
        self._on_message(message)
        if message.topic not in self._routes:
            self._routes[message.topic] = [
                link for link in self.links if any(matches(f, message.topic) for f in link.filters)
            ]
        for link in self._routes[message.topic]:
            if link.connected and link.machine.reachable:
                link.deliver(message)


class Link:
    """Stands in for `bandwatch.link.connection.Link`."""

    def __init__(self, broker, machine, filters, will):
        self.broker, self.machine, self.filters, self.will = broker, machine, filters, will
        self.connected = self.backed_up = self.dead = False
        self.connections = 0
        self._inbox = []
        broker.attach(self)

    def deliver(self, message):
        """Under trouble a message is lost, comes twice, or comes a few polls late."""
        rng, trouble = self.broker.rng, self.broker.trouble
        if not trouble or rng.random() >= trouble:
            self._inbox.append((0, message))
        else:
            self._inbox += [(rng.randrange(4), message) for _ in range(rng.randrange(3))]

    def poll(self, _timeout_s):
        usable = self.broker.up and self.machine.reachable
        if usable and not self.connected:
            self.connected, self.connections = True, self.connections + 1
        elif self.connected and not usable and not self.machine.silently_cut:
            self._drop()
        due = [message for polls, message in self._inbox if not polls]
        self._inbox = [(polls - 1, message) for polls, message in self._inbox if polls]
        return due

    def publish(self, topic, payload, **_):
        if self.connected and self.broker.up and self.machine.reachable and not self.dead:
            self.broker.route(Message(topic, payload))

    def wake(self):
        pass

    def kill(self):
        self.dead = True
        self._drop()

    def close(self):
        self.connected = False
        self.broker.detach(self)

    def _drop(self):
        if self.connected and self.broker.up:
            self.connected = False
            self.broker.route(Message(self.will.topic, self.will.payload))
        self.connected, self._inbox = False, []
