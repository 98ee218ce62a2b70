"""What `enroll`, `train` and `relearn` need round the learning itself: the takes, and the model file."""
