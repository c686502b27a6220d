id: mimodet_symbol_source
label: MIMO Symbol Source
category: '[MIMO Detection]/Simulation'
flags: [python]

parameters:
-   {id: n_tx, label: Tx Streams, dtype: int, default: '4'}
-   id: constellation
    label: Constellation
    dtype: raw
    default: "'16qam'"
    options: ["'bpsk'", "'qpsk'", "'8psk'", "'16qam'", "'64qam'", "'256qam'"]
-   {id: vectors, label: Vectors, dtype: int, default: '0', hide: part}
-   {id: seed, label: Seed, dtype: int, default: '0', hide: part}
-   {id: buffer_items, label: Buffer Items, dtype: int, default: '65536', category: Performance, hide: part}

outputs:
-   domain: stream
    dtype: byte
    vlen: ${ n_tx }

asserts:
- ${ 1 <= n_tx <= 256 }
- ${ len(mimodet.constellation_points(constellation)) > 1 }
- ${ vectors >= 0 }

templates:
    imports: from gnuradio import mimodet
    make: |-
        mimodet.symbol_source(
            n_tx=${n_tx}, constellation=${constellation}, vectors=${vectors}, seed=${seed},
            buffer_items=${buffer_items})

documentation: |-
    Output: vectors of equally likely symbols, which are indices into the constellation.

    Constellation: a quoted name, a list of points, or a constellation object.
    Vectors: how many to put out; 0 for no end.
    Seed: the same seed gives the same symbols.

file_format: 1
