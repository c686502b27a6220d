"""The live NR example, through the real grcc."""

import os
import shutil
import sys

from support.graphs import cli, python
from support.problems import ROOT


def test_the_uplink_follows_its_controls(tmp_path):
    grcc, blocks = (sys.executable, shutil.which("grcc")), {"GRC_BLOCKS_PATH": str(ROOT / "grc")}
    cli("-o", tmp_path, ROOT / "apps" / "nr_uplink.grc", command=grcc, env=blocks)
    python(
        """
        import time
        from PyQt5 import Qt
        application = Qt.QApplication([])
        from nr_uplink import nr_uplink, snippets_main_after_init
        graph = nr_uplink()
        snippets_main_after_init(graph)
        graph.show()
        graph.start()

        def bler(snr_db, doppler_hz, detector):
            graph.set_snr_db(snr_db)
            graph.set_doppler_hz(doppler_hz)
            graph.set_detector(detector)
            for slots in (25, 10):  # the first round lets the buffers empty
                before = graph.rx.counts()
                while sum((now := graph.rx.counts()).values()) < sum(before.values()) + 4 * slots:
                    application.processEvents()
                    time.sleep(0.01)
            return (now["failed"] - before["failed"]) / (sum(now.values()) - sum(before.values()))

        rates = bler(30, 100, "auto"), bler(30, 1500, "mmse"), bler(3, 100, "zf")
        assert graph._points1_win.height() > 200, "the constellations have no room"
        graph.stop()
        graph.wait()
        assert rates[0] == 0 and min(rates[1:]) > 0.3 and " of " in graph.bler4, rates
        """,
        cwd=tmp_path,
        env={**os.environ, "QT_QPA_PLATFORM": "offscreen"},
    )
