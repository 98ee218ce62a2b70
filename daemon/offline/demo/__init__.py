"""`voxdial demo`: the real daemon, driven by a recording, with emulators for its LCD and relay.

call.flac is synthetic speech, made with flite and sox:

    n=10
    for text in "okay telephone" "five five five" "zero one nine four" delete nine dial yes; do
        flite -voice rms -t "$text" -o part.wav && sox -R part.wav -r 8000 part$((n += 1)).wav pad 0.2 0.2
    done
    sox -R part??.wav call.flac pad 0.5 3
"""
