"""What ctest runs: a check of the build that needs only NumPy and GNU Radio."""

import unittest

from gnuradio import gr, mimodet


class Flowgraph(unittest.TestCase):
    def test_each_detector_recovers_a_clean_signal(self):
        for name in sorted(set(mimodet.DETECTORS) - {"fullycon"}):
            with self.subTest(name):
                graph, source = gr.top_block(), mimodet.symbol_source(2, "qpsk", vectors=500)
                channel = mimodet.mimo_channel(2, 64, snr_db=30, coherence=100)
                detector = getattr(mimodet, f"{name}_detector")(2, 64, "qpsk")
                counter = mimodet.error_counter(2, "qpsk")
                graph.connect(
                    source, mimodet.symbol_mapper(2, "qpsk"), channel, detector, (counter, 1)
                )
                graph.connect(source, counter)
                mimodet.run(graph)
                self.assertEqual((counter.counts()["vectors"], counter.ber()), (500, 0))


if __name__ == "__main__":
    unittest.main()
