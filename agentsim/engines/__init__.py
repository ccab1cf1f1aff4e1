"""Agent and coordinator, and the engines that drive them."""
