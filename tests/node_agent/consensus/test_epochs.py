"""One node's epochs: order, clock steps, and what it keeps and sends."""

import pickle

from bandwatch.settings import Settings
from node_agent.consensus.peer import MAX_OPEN_EPOCHS, Peer
from node_agent.consensus.wire import MAX_PACKET_BYTES
from tests.node_agent.consensus.network import KEY, Network, counting, graph, line, profile


def alone():
    return Peer(Settings(), {"c": profile()}, KEY, 0)


def outcomes(peer, now_s):
    return [(each.epoch, *each.llrs) for each in peer.run_round(now_s)[1]]


def test_skipped_epochs_are_filled_and_late_reports_change_nothing():
    peer = alone()
    for epoch, llr in [(10, 1.0), (13, 2.0), (12, 3.0), (13, 4.0)]:
        peer.report(epoch, [llr], 0)
    assert outcomes(peer, 0) == [(10, [1.0]), (11, []), (12, []), (13, [2.0])]


def test_a_clock_step_starts_the_numbering_again():
    peer = alone()
    for now_s, epoch in enumerate([10, 10**9, 500, 420, 460]):
        peer.report(epoch, [1.0], now_s)
        assert outcomes(peer, now_s) == [(epoch, [1.0])]


def test_a_radio_slower_than_real_time_is_still_heard():
    peer, made = alone(), []
    for epoch in range(50):
        peer.report(epoch, [1.0], epoch * 0.6)
        made += outcomes(peer, epoch * 0.6) + outcomes(peer, epoch * 0.6 + 0.55)
    assert made == [(epoch, [1.0]) for epoch in range(50)]


def test_a_burst_of_reports_gives_up_the_oldest_epochs():
    peer = Peer(Settings(consensus={"neighbours": "node1:7447"}), {"c": profile()}, KEY, 0)
    for epoch in range(MAX_OPEN_EPOCHS + 3):
        peer.report(epoch, [1.0], 0)
    made = peer.run_round(0)[1]
    assert [(each.epoch, each.reason) for each in made] == [(e, "not_converged") for e in range(3)]


def test_state_does_not_grow_even_with_a_dead_neighbour():
    network = Network(line(3), counting(600, 3)).run(1.1)
    network.dead.add(2)

    def held_bytes(at_s):
        peer = network.run(at_s).peers[1]
        links = [(link._owed, link._in_flight) for link in peer._neighbours]
        return len(pickle.dumps((peer._tables, links)))

    assert held_bytes(15.1) > 0.9 * held_bytes(145.1)


def test_a_converged_network_sends_only_signs_of_life():
    network = Network(line(3), counting(2, 3), epoch_s=10).run(1)
    assert network.agrees(range(3), [0])
    sent = len(network.sent)
    later = network.run(9).sent[sent:]
    assert {len(packet) for _, _, packet in later} == {87}
    # Four directions, each four times a second.
    assert len(later) <= 4 * 4 * 8


def test_the_most_channels_and_neighbours_fit_in_packets():
    star = graph(17, [(0, leaf) for leaf in range(1, 17)])
    network = Network(star, [[[float(node)] * 64 for node in range(17)]]).run()
    assert network.decisions(16, 63)[0] == network.host(0, channel=63)
    assert max(len(packet) for _, _, packet in network.sent) <= MAX_PACKET_BYTES
