"""What lies under `mix`: messages, fault injectors and loss policies."""
