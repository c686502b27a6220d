"""What OFDM receivers share. It works without GNU Radio, on a batch of frames at a time.

In the order of use: `cleaning`, `finding`, `symbols`, `estimation` with `noise`, `tracking` and
`detection`. For frames that fail, `refitting` with `interference` learns more from decisions.
None of these knows a frame's layout. Ours is in `link`, and `link_sync` and `link_receiver` put
the parts together for it.

Arrays are complex64, with frames first and subcarriers last:

    Y  (frames, n_rx, symbols, subcarriers)   what was received
    H  (frames, n_rx, n_tx, subcarriers)      the channel
    X  (frames or 1, n_tx, symbols, subcarriers)   what was sent

Subcarriers count from 0 at the centre. Frequencies are in cycles per sample.
"""
