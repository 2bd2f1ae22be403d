"""What is counted, estimated and measured on a batch of frames."""
