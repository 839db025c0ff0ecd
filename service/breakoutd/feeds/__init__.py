"""Turns messages and files into batches of samples. Start at `decoder.Decoder` and `files.read_file`."""
