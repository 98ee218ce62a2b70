"""Ways to reach the telephone network: a relay with DTMF, a Hayes modem, or SIP."""
