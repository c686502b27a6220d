id: mimodet_symbol_mapper
label: MIMO Symbol Mapper
category: '[MIMO Detection]/Simulation'
flags: [python]

parameters:
-   {id: n_tx, label: Tx Streams, dtype: int, default: '4'}
-   id: constellation
    label: Constellation
    dtype: raw
    default: "'16qam'"
    options: ["'bpsk'", "'qpsk'", "'8psk'", "'16qam'", "'64qam'", "'256qam'"]
-   {id: buffer_items, label: Buffer Items, dtype: int, default: '65536', category: Performance, hide: part}

inputs:
-   domain: stream
    dtype: byte
    vlen: ${ n_tx }

outputs:
-   domain: stream
    dtype: complex
    vlen: ${ n_tx }

asserts:
- ${ 1 <= n_tx <= 256 }
- ${ len(mimodet.constellation_points(constellation)) > 1 }

templates:
    imports: from gnuradio import mimodet
    make: |-
        mimodet.symbol_mapper(
            n_tx=${n_tx}, constellation=${constellation}, buffer_items=${buffer_items})

documentation: |-
    Input: vectors of symbols, which are indices into the constellation.
    Output: their points. Named constellations are Gray-labelled and have energy 1.

    Constellation: a quoted name, a list of points, or a constellation object.

file_format: 1
