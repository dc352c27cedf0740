"""Convert, FFT, magnitude², integrate. Run by Debian's Python; prints samples per CPU second."""

import sys
import time

from gnuradio import blocks, fft, gr

WINDOW, WINDOWS = 1024, 1000

path, samples = sys.argv[1], int(sys.argv[2])
graph = gr.top_block()
graph.connect(
    blocks.file_source(1, path, repeat=True),
    blocks.head(1, 2 * samples),
    blocks.uchar_to_float(),
    blocks.add_const_ff(-127.5),
    # A vector of I and Q floats is already a complex one, which spares a deinterleaver.
    blocks.stream_to_vector(gr.sizeof_float, 2 * WINDOW),
    fft.fft_vcc(WINDOW, True, fft.window.tukey(WINDOW, 0.2)),
    blocks.complex_to_mag_squared(WINDOW),
    blocks.integrate_ff(WINDOWS, WINDOW),
    blocks.null_sink(gr.sizeof_float * WINDOW),
)
start_s = time.process_time()
graph.run()
print(samples / (time.process_time() - start_s))
