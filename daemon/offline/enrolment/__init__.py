"""What `voxdial enroll` needs round the learning itself: its takes, and the model file."""
