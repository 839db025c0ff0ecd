"""What puts a process together: the service, its server, the warm-up and the demo."""
